"""The shipped image on QEMU's PXA270 board, an emulator that shares nothing with ours."""

import os
import select
import subprocess
import time

import pytest

from desync_hil.rack.firmware import shipped_image
from desync_hil.wire import commands, framing, messages, ticks
from desync_hil.wire.settings import Role, Settings
from standin_rack import PATIENCE

pytestmark = pytest.mark.needs("qemu-system-arm")

FLASH_SIZE = 32 << 20
UNIQUE_ID_ADDRESS, UNIQUE_ID = 0x01FE0000, 0x7E7D1113
WATCHDOG_SECONDS = 4


class Verdex:
    def __init__(self, process):
        self._process = process
        self._decoder = framing.Decoder()
        self._frames = []
        self.announcement = self._receive()

    def ask(self, command, token):
        """The very next message, so that a reboot in between cannot go unnoticed."""
        packet = framing.Packet(command.type, bytes([token]) + command.arguments)
        self._process.stdin.write(framing.encode(packet))
        answer = self._receive()
        assert answer.token == token
        return answer

    def _receive(self):
        output = self._process.stdout
        while not self._frames:
            assert select.select([output], [], [], PATIENCE)[0], "the firmware is silent"
            data = os.read(output.fileno(), 4096)
            assert data, f"QEMU has ended: {self._process.stderr.read().decode()}"
            self._frames += self._decoder.feed(data)
        assert not self._decoder.damaged
        return messages.decode(self._frames.pop(0))


@pytest.fixture(scope="module")
def verdex(tmp_path_factory):
    if "verdex" not in subprocess.check_output(["qemu-system-arm", "-M", "help"], text=True):
        pytest.skip("needs a QEMU from before 9.2, which dropped the PXA27x")
    folder = tmp_path_factory.mktemp("qemu")
    content = shipped_image().data.ljust(UNIQUE_ID_ADDRESS, b"\xff")
    content += UNIQUE_ID.to_bytes(4, "little")
    (folder / "flash.bin").write_bytes(content.ljust(FLASH_SIZE, b"\xff"))
    command = [
        *("qemu-system-arm", "-M", "verdex", "-display", "none", "-monitor", "none"),
        *("-nic", "none", "-drive", "if=pflash,format=raw,file=flash.bin"),
        *("-chardev", "stdio,id=stuart,signal=off"),
        *("-serial", "null", "-serial", "null", "-serial", "chardev:stuart"),
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, bufsize=0, **pipes) as process:
        try:
            yield Verdex(process)
        finally:
            process.kill()
    (folder / "flash.bin").unlink()


def test_it_boots_and_announces_its_build(verdex):
    hello, image = verdex.announcement, shipped_image()
    assert (hello.token, hello.protocol) == (0, messages.PROTOCOL_VERSION)
    assert (hello.build_id, hello.image_length) == (image.build_id, len(image.data))
    assert hello.unique_id == UNIQUE_ID


def test_it_answers_over_its_uart(verdex):
    for token in (1, 0x11, 0x7D, 0x7E, 0xFF):
        assert verdex.ask(commands.IDENTIFY, token).build_id == shipped_image().build_id


def test_it_reports_its_missing_radio_and_carries_on(verdex):
    assert verdex.announcement.faults & messages.Fault.NO_RADIO
    done = verdex.ask(commands.configure(Settings(1, Role.NODE)), 1)
    assert done.status == messages.Status.NO_RADIO
    assert verdex.ask(commands.READ_SETTINGS, 2).settings.role == Role.OFF


@pytest.mark.slow
def test_it_keeps_time_and_feeds_its_watchdog(verdex):
    def read_clock(token):
        return time.monotonic(), verdex.ask(commands.IDENTIFY, token), time.monotonic()

    asked, first, answered = read_clock(1)
    time.sleep(WATCHDOG_SECONDS + 1)
    asked_again, second, answered_again = read_clock(2)
    assert second.counter == first.counter + 1
    seconds = ticks.between(first.clock, second.clock) / ticks.TICKS_PER_SECOND
    assert 0.98 * (asked_again - answered) < seconds < 1.02 * (answered_again - asked)
