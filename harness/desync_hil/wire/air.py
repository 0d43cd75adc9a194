"""Our active messages inside 802.15.4 frames, as the base station passes them on."""

import binascii
import struct
from typing import Any, NamedTuple

from desync_hil.wire.framing import BROADCAST, GROUP

FRAME_MAX = 127  # with the FCS
FCS_LENGTH = 2

_HEADER = struct.Struct("<HBHHHBB")
_FRAME_CONTROL = 0x8841
_NETWORK = 0x3F
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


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


def active_message(
    kind: int,
    payload: bytes = b"",
    *,
    source: int,
    sequence: int = 0,
    destination: int = BROADCAST,
    group: int = GROUP,
) -> bytes:
    """The frame, without length byte and FCS, that carries any TinyOS active message."""
    header = _HEADER.pack(_FRAME_CONTROL, sequence, group, destination, source, _NETWORK, kind)
    return header + payload


def with_bad_fcs(frame: bytes) -> bytes:
    """The frame with an FCS that is sure to be wrong, to be transmitted raw."""
    # The FCS is CRC-16/XMODEM with every bit order reversed.
    crc = binascii.crc_hqx(frame.translate(_BITS_REVERSED), 0)
    return frame + (crc ^ 0xFFFF).to_bytes(FCS_LENGTH, "big").translate(_BITS_REVERSED)
