"""TinyOS 2.x serial frames."""

import struct
from binascii import crc_hqx
from typing import NamedTuple

BROADCAST = 0xFFFF
GROUP = 0x22
PRINTF = 100  # TinyOS's message type

_ACK, _PACKET_ACK, _PACKET = 0x43, 0x44, 0x45
_TINYOS1 = (0x40, 0x41, 0x42)
_BODY_MAX = 255  # between the flags, unescaped, with the CRC
_HEADER = struct.Struct(">BHHBBB")
PAYLOAD_MAX = _BODY_MAX - _HEADER.size - 4  # of a packet that asks for an ack


class Packet(NamedTuple):
    """An active message. One with a sequence number asks for an ack."""

    type: int
    payload: bytes
    source: int = 0
    destination: int = BROADCAST
    group: int = GROUP
    sequence: int | None = None


class Ack(NamedTuple):
    sequence: int


def pack(packet: Packet) -> bytes:
    """A packet from its dispatch byte on, as a serial forwarder carries it."""
    addresses = packet.destination, packet.source
    return _HEADER.pack(0, *addresses, len(packet.payload), packet.group, packet.type) + (
        packet.payload
    )


def unpack(data: bytes, sequence: int | None = None) -> Packet | None:
    """Decode what pack() made, and return None for anything but a whole active message."""
    if len(data) < _HEADER.size:
        return None
    dispatch, destination, source, length, group, kind = _HEADER.unpack_from(data)
    if dispatch or length != len(data) - _HEADER.size:
        return None
    return Packet(kind, data[_HEADER.size :], source, destination, group, sequence)


def encode(frame: Packet | Ack) -> bytes:
    if isinstance(frame, Ack):
        body = bytes([_ACK, frame.sequence])
    else:
        lead = bytes([_PACKET] if frame.sequence is None else [_PACKET_ACK, frame.sequence])
        if len(lead) + _HEADER.size + len(frame.payload) + 2 > _BODY_MAX:
            raise ValueError(f"a payload of {len(frame.payload)} bytes does not fit a frame")
        body = lead + pack(frame)
    body += crc_hqx(body, 0).to_bytes(2, "little")
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


def _unescape(wire: bytes) -> bytes:
    """Undo the escapes of a frame. The result is empty if an escape byte has nothing after it."""
    body = bytearray()
    start = 0
    while (at := wire.find(0x7D, start)) >= 0:
        if at + 1 == len(wire):
            return b""
        body += wire[start:at]
        body.append(wire[at + 1] ^ 0x20)
        start = at + 2
    return bytes(body) + wire[start:]


class Decoder:
    """Finds the frames in a stream, however it is cut up, and counts what it drops."""

    def __init__(self) -> None:
        self.damaged = 0  # stretches between flags that were no frame
        self.tinyos1 = 0  # good frames in the format of TinyOS 1.x
        self.foreign = 0  # other good frames that hold no active message
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet | Ack]:
        *stretches, rest = (self._rest + data).split(b"\x7e")
        self._rest = rest[: 2 * _BODY_MAX + 2]  # already too long for a frame, if it is cut
        frames = [self._parse(wire) for wire in stretches if wire]
        return [frame for frame in frames if frame]

    def drop_unfinished(self) -> None:
        """Forget a frame that the sender broke off, so that its next opening flag cannot end it."""
        self._rest = b""

    def _parse(self, wire: bytes) -> Packet | Ack | None:
        body = _unescape(wire) if 0x7D in wire else wire
        if not 4 <= len(body) <= _BODY_MAX or crc_hqx(body[:-2], 0) != body[-2] | body[-1] << 8:
            self.damaged += 1
            return None
        protocol = body[0]
        frame: Packet | Ack | None = None
        if protocol == _PACKET:
            frame = unpack(body[1:-2])
        elif protocol == _PACKET_ACK:
            frame = unpack(body[2:-2], body[1])
        elif protocol == _ACK and len(body) == 4:
            frame = Ack(body[1])
        if protocol in _TINYOS1:
            self.tinyos1 += 1
        elif frame is None:
            self.foreign += 1
        return frame
