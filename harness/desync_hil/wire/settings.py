"""A mote's settings, in the units of the wire."""

import enum
import struct
from typing import NamedTuple, Self

ALGORITHMS = ("desync", "pco")
THRESHOLDS = 4
ALPHA_ONE = 10_000
THRESHOLD_ONE = 100_000
TRIM_PER_PPM = 100
PERIOD_MAX_US = 60_000_000
SLOT_MIN_US = 5_000

_LAYOUT = struct.Struct(">HBBBBBHIh4H")
LENGTH = _LAYOUT.size


class Role(enum.IntEnum):
    OFF = 0
    NODE = 1
    BASE = 2


class Settings(NamedTuple):
    id: int
    role: int
    algorithm: int = 0
    nodes: int = 2
    channel: int = 26
    power: int = 31
    alpha: int = ALPHA_ONE // 2
    period_us: int = 1_000_000
    trim: int = 0
    thresholds: tuple[int, ...] = (0,) * THRESHOLDS

    def pack(self) -> bytes:
        return _LAYOUT.pack(*self[:-1], *self.thresholds)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        fields = _LAYOUT.unpack(data)
        return cls._make([*fields[:-THRESHOLDS], fields[-THRESHOLDS:]])
