"""The firmware's own framing.c, built for this machine, behind the Python codec's interface."""

import ctypes
import subprocess
import sys

from checkout import ROOT
from desync_hil.wire.framing import Ack, Packet

SOURCE = ROOT / "firmware" / "core" / "framing.c"


class _Packet(ctypes.Structure):
    _fields_ = (
        ("protocol", ctypes.c_uint8),
        ("sequence", ctypes.c_uint8),
        ("destination", ctypes.c_uint16),
        ("source", ctypes.c_uint16),
        ("group", ctypes.c_uint8),
        ("type", ctypes.c_uint8),
        ("length", ctypes.c_uint8),
        ("payload", ctypes.c_void_p),
    )


class CCodec:
    def __init__(self, folder):
        library = folder / "framing.so"
        flags = ["-shared", "-fPIC", "-O1", "-Wall", "-Wextra", "-Werror"]
        flags += ["-fsanitize=undefined", "-fsanitize-trap=undefined"]
        subprocess.run(
            [sys.executable, "-m", "ziglang", "cc", *flags, SOURCE, "-o", library], check=True
        )
        self._library = ctypes.CDLL(str(library))
        self._library.frame_encode.restype = ctypes.c_size_t
        self._library.frame_decode.restype = ctypes.c_bool

    def encode(self, frame):
        if isinstance(frame, Ack):
            packet = _Packet(0x43, frame.sequence)
        else:
            payload = ctypes.create_string_buffer(frame.payload)
            packet = _Packet(
                0x45 if frame.sequence is None else 0x44,
                frame.sequence or 0,
                frame.destination,
                frame.source,
                frame.group,
                frame.type,
                len(frame.payload),
                ctypes.addressof(payload),
            )
        wire = ctypes.create_string_buffer(512)
        length = self._library.frame_encode(ctypes.byref(packet), wire)
        if not length:
            raise ValueError("the payload does not fit a frame")
        return wire.raw[:length]

    def Decoder(self):
        return _Decoder(self._library)


class _Decoder:
    def __init__(self, library):
        self._decode = library.frame_decode
        self._state = (ctypes.c_uint64 * 64)()

    def feed(self, data):
        frames, found = [], _Packet()
        for byte in data:
            if not self._decode(self._state, byte, ctypes.byref(found)):
                continue
            if found.protocol == 0x43:
                frames.append(Ack(found.sequence))
                continue
            payload = ctypes.string_at(found.payload, found.length)
            sequence = found.sequence if found.protocol == 0x44 else None
            addresses = found.source, found.destination, found.group
            frames.append(Packet(found.type, payload, *addresses, sequence))
        return frames
