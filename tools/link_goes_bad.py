"""A pytest plugin for rooms.py: one link of an emulated rack goes bad in mid-run."""

import pytest

from desync_hil.rack.emulated import EmulatedBackend
from desync_hil.testbed.room import Link


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--goes-bad", metavar="SECONDS,FROM,TO,LOSS")


def pytest_configure(config: pytest.Config) -> None:
    seconds, *values = config.getoption("--goes-bad").split(",")
    link = Link.model_validate(dict(zip(("from", "to", "loss"), values, strict=True)))
    read = EmulatedBackend.read

    def read_and_change(backend: EmulatedBackend, until: float) -> list[tuple[int, bytes]]:
        if backend.now() >= float(seconds):
            EmulatedBackend.read = read
            room, channel = backend._testbed.room, backend._testbed.radio.channel
            worse = room.model_copy(update={"links": (*room.links, link)})
            backend.emulator.air.set_room(worse, channel)
        return read(backend, until)

    EmulatedBackend.read = read_and_change
