"""Our active messages inside 802.15.4 frames, as the base station passes them on."""

import struct
from typing import Any, NamedTuple

from desync_hil.wire.framing import BROADCAST, GROUP

_HEADER = struct.Struct("<HBHHHBB")
_FRAME_CONTROL = 0x8841
_NETWORK = 0x3F


class Fire(NamedTuple):
    """Only the low bytes of the trial's and the firing's numbers travel."""

    source: int
    trial: int
    number: int


class Mix(NamedTuple):
    source: int
    trial: int
    seed: int


class RadioReport(NamedTuple):
    source: int
    trial: int
    threshold: int
    k: int


class Probe(NamedTuple):
    source: int
    number: int


AirMessage = Fire | Mix | RadioReport | Probe

_PAYLOADS: dict[int, tuple[Any, struct.Struct]] = {
    0x40: (Fire, struct.Struct(">BB")),
    0x41: (Mix, struct.Struct(">HI")),
    0x42: (RadioReport, struct.Struct(">HBI")),
    0x43: (Probe, struct.Struct(">H")),
}


def decode(frame: bytes) -> AirMessage | None:
    """Decode a frame without length byte and FCS; None if it is not one of ours."""
    if len(frame) < _HEADER.size:
        return None
    control, _, pan, destination, source, network, kind = _HEADER.unpack_from(frame)
    ours = (control, pan, destination, network) == (_FRAME_CONTROL, GROUP, BROADCAST, _NETWORK)
    known = _PAYLOADS.get(kind)
    if not ours or not known or len(frame) != _HEADER.size + known[1].size:
        return None
    message: AirMessage = known[0](source, *known[1].unpack_from(frame, _HEADER.size))
    return message
