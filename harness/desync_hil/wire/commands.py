"""Commands from the host. On the wire, a one-byte token comes before the arguments."""

import struct
from typing import NamedTuple

from desync_hil.wire.settings import Settings


class Command(NamedTuple):
    name: str
    type: int
    arguments: bytes = b""


IDENTIFY = Command("identify", 0x50)
READ_SETTINGS = Command("read settings", 0x52)
RESEND = Command("resend", 0x56)


def configure(settings: Settings) -> Command:
    return Command("configure", 0x51, settings.pack())


def mix(trial: int, seed: int) -> Command:
    return Command("mix", 0x53, struct.pack(">HI", trial, seed))


def join(trial: int, seed: int, nodes: int) -> Command:
    return Command("join", 0x54, struct.pack(">HIB", trial, seed, nodes))


def probe(number: int) -> Command:
    return Command("probe", 0x55, struct.pack(">H", number))


def set_clock(ticks: int) -> Command:
    return Command("set clock", 0x57, struct.pack(">I", ticks))
