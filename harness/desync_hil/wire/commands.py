"""Commands from the host. On the wire, a one-byte token comes before the arguments."""

import struct
from typing import NamedTuple

from desync_hil.wire.air import FCS_LENGTH, FRAME_MAX
from desync_hil.wire.framing import Packet
from desync_hil.wire.settings import Settings

_TRANSMIT, _TRANSMIT_HEAD = 0x58, struct.Struct(">HBHI")
_RAW, _WITHOUT_CCA = 1, 2


class Command(NamedTuple):
    name: str
    type: int
    arguments: bytes = b""


IDENTIFY = Command("identify", 0x50)
READ_SETTINGS = Command("read settings", 0x52)
RESEND = Command("resend", 0x56)
EXTRAS = Command("extras", 0x59)  # firmware need not know it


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


def transmit(
    number: int,
    frame: bytes,
    *,
    count: int = 1,
    gap_us: int = 0,
    cca: bool = True,
    raw: bool = False,
) -> Command:
    """Have the base station send `frame`, `count` times. Firmware need not know this command.

    The radio adds the FCS, unless the frame is `raw`: see `air.with_bad_fcs`.
    """
    longest = FRAME_MAX if raw else FRAME_MAX - FCS_LENGTH
    if len(frame) > longest:
        raise ValueError(f"a radio frame holds at most {longest} bytes, not {len(frame)}")
    flags = (_RAW if raw else 0) | (0 if cca else _WITHOUT_CCA)
    return Command("transmit", _TRANSMIT, _TRANSMIT_HEAD.pack(number, flags, count, gap_us) + frame)


class Transmit(NamedTuple):
    number: int
    raw: bool
    frame: bytes


def decode_transmit(packet: Packet) -> Transmit | None:
    """Decode a `transmit` command from a serial log, and return None for any other packet."""
    arguments = packet.payload[1:]
    if packet.type != _TRANSMIT or len(arguments) < _TRANSMIT_HEAD.size:
        return None
    number, flags, _, _ = _TRANSMIT_HEAD.unpack_from(arguments)
    return Transmit(number, bool(flags & _RAW), arguments[_TRANSMIT_HEAD.size :])
