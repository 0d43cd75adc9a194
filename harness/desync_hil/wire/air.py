"""Our active messages inside 802.15.4 frames, as the base station passes them on."""

import binascii
import enum
import struct
from typing import Any, NamedTuple

from desync_hil.wire.framing import BROADCAST, GROUP, Packet

FRAME_MAX = 127  # with the FCS
FCS_LENGTH = 2

_HEADER = struct.Struct("<HBHHHBB")
PAYLOAD_MAX = FRAME_MAX - FCS_LENGTH - _HEADER.size
FIRE, MIX, REPORT, PROBE = range(0x40, 0x44)
_FRAME_CONTROL = 0x8841
_ANY_FLAGS = 0x3030  # frame pending, acknowledgement request and the frame's version
_NETWORK = 0x3F
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_HEADER_1X = struct.Struct("<HBHHBB")  # control, sequence, PAN, address, type and group
_FRAME_CONTROL_1X = 0x0801
_GROUP_1X = 0x7D


class Layout(enum.Enum):
    """The layouts that an active message's header can have. Each value names one in messages."""

    USUAL = "TinyOS 2's usual header"
    T_FRAME = "TinyOS 2's header without the 0x3F byte"
    TINYOS_1 = "TinyOS 1.x's header"

    @property
    def group(self) -> int:
        """The group that this version of TinyOS uses by default."""
        return _GROUP_1X if self is Layout.TINYOS_1 else GROUP


class Fire(NamedTuple):
    """A node's fire. It carries only the low bytes of the trial's and the firing's numbers."""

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
    FIRE: (Fire, struct.Struct(">BB")),
    MIX: (Mix, struct.Struct(">HI")),
    REPORT: (RadioReport, struct.Struct(">HBI")),
    PROBE: (Probe, struct.Struct(">H")),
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


def layout_of(frame: bytes) -> Layout | None:
    """Return the layout of a frame's header, or None if the frame is no active message."""
    control = int.from_bytes(frame[:2], "little") & ~_ANY_FLAGS
    if control == _FRAME_CONTROL_1X and len(frame) >= _HEADER_1X.size:
        return Layout.TINYOS_1
    if control != _FRAME_CONTROL or len(frame) < _HEADER.size - 1:
        return None
    # TinyOS leaves out the network byte when it is built with TFRAMES_ENABLED.
    has_network = len(frame) >= _HEADER.size and frame[_HEADER.size - 2] == _NETWORK
    return Layout.USUAL if has_network else Layout.T_FRAME


def decode_any(frame: bytes) -> Packet | None:
    """Decode any TinyOS active message, whoever it is for, and return None for another frame.

    A message of TinyOS 1.x has no source, so it gets 0xFFFF.
    """
    layout = layout_of(frame)
    if not layout:
        return None
    if layout is Layout.TINYOS_1:
        *_, destination, kind, group = _HEADER_1X.unpack_from(frame)
        return Packet(kind, frame[_HEADER_1X.size :], BROADCAST, destination, group)
    _, _, pan, destination, source, *_ = _HEADER.unpack_from(frame + b"\0")
    body = frame[_HEADER.size - (1 if layout is Layout.USUAL else 2) :]
    return Packet(body[0], body[1:], source, destination, pan)


def active_message(
    kind: int,
    payload: bytes = b"",
    *,
    source: int,
    sequence: int = 0,
    destination: int = BROADCAST,
    group: int | None = None,
    layout: Layout = Layout.USUAL,
) -> bytes:
    """The frame, without length byte and FCS, that carries any TinyOS active message."""
    group = layout.group if group is None else group
    if layout is Layout.TINYOS_1:
        header = _HEADER_1X.pack(_FRAME_CONTROL_1X, sequence, BROADCAST, destination, kind, group)
    else:
        header = _HEADER.pack(_FRAME_CONTROL, sequence, group, destination, source, _NETWORK, kind)
    if layout is Layout.T_FRAME:
        header = header[:-2] + header[-1:]
    return header + payload


def fcs(frame: bytes) -> bytes:
    """Return a frame's checksum, which is CRC-16/XMODEM with every bit order reversed."""
    crc = binascii.crc_hqx(frame.translate(_BITS_REVERSED), 0)
    return crc.to_bytes(FCS_LENGTH, "big").translate(_BITS_REVERSED)


def with_bad_fcs(frame: bytes) -> bytes:
    """The frame with an FCS that is sure to be wrong, to be transmitted raw."""
    return frame + bytes(byte ^ 0xFF for byte in fcs(frame))
