"""Messages from a mote. Each starts with a counter and the number of its trial."""

import enum
import struct
from typing import Any, NamedTuple

from desync_hil.wire import settings
from desync_hil.wire.framing import Packet

PROTOCOL_VERSION = 1

TYPES = range(0x70, 0x79)
_HELLO, _SETTINGS, _DONE, _STARTED, _FIRING, _REPORT, _HEARD, _TRANSMITTED, _EXTRAS = TYPES


class Status(enum.IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_LENGTH = 2
    BAD_VALUE = 3
    WRONG_ROLE = 4
    NO_RADIO = 5


class ResetCause(enum.IntFlag):
    HARDWARE = 1
    WATCHDOG = 2
    SLEEP = 4
    GPIO = 8


class Fault(enum.IntFlag):
    PMIC = 1
    NO_RADIO = 2
    RADIO_CRYSTAL = 4


class Extra(enum.IntFlag):
    LIGHTS = 1
    BUTTON = 2
    VIGILANCE = 4
    BACKLOG = 8
    PRECISION = 16
    CARE = 32


class Hello(NamedTuple):
    """A boot announcement (token 0) or the answer to `identify`."""

    counter: int
    trial: int
    token: int
    protocol: int
    reset_cause: int = 0
    faults: int = 0
    build_id: int = 0
    image_length: int = 0
    unique_id: int = 0
    clock: int = 0


class CurrentSettings(NamedTuple):
    counter: int
    trial: int
    token: int
    settings: settings.Settings


class Done(NamedTuple):
    counter: int
    trial: int
    token: int
    status: int


class Extras(NamedTuple):
    """The optional promises that the firmware makes."""

    counter: int
    trial: int
    token: int
    bits: int


class Started(NamedTuple):
    counter: int
    trial: int
    start: int


class Firing(NamedTuple):
    counter: int
    trial: int
    number: int
    own: int
    prev: int
    flags: int
    fires_heard: int

    @property
    def has_prev(self) -> bool:
        return bool(self.flags & 1)

    @property
    def sent(self) -> bool:
        return bool(self.flags & 2)

    @property
    def deferred(self) -> bool:
        return bool(self.flags & 4)


class Report(NamedTuple):
    counter: int
    trial: int
    threshold: int
    k: int


class Heard(NamedTuple):
    counter: int
    trial: int
    sfd: int
    rssi: int
    quality: int
    frame: bytes

    @property
    def intact(self) -> bool:
        return bool(self.quality & 0x80)


class Transmitted(NamedTuple):
    """The base station has sent the last frame that a `transmit` asked for."""

    counter: int
    trial: int
    number: int
    frames: int
    first_sfd: int
    last_sfd: int


Answer = Hello | CurrentSettings | Done | Extras
Message = Answer | Started | Firing | Report | Heard | Transmitted

_FIXED: dict[int, tuple[Any, struct.Struct]] = {
    _HELLO: (Hello, struct.Struct(">HHBBBBIIII")),
    _DONE: (Done, struct.Struct(">HHBB")),
    _EXTRAS: (Extras, struct.Struct(">HHBB")),
    _STARTED: (Started, struct.Struct(">HHI")),
    _FIRING: (Firing, struct.Struct(">HHIIIBB")),
    _REPORT: (Report, struct.Struct(">HHBI")),
    _TRANSMITTED: (Transmitted, struct.Struct(">HHHHII")),
}
_HEARD_HEAD = struct.Struct(">HHIbB")
_ANSWER_HEAD = struct.Struct(">HHB")
_new = tuple.__new__  # twice as fast as a NamedTuple's own constructor


def decode(packet: Packet) -> Message | None:
    """Decode a packet from a mote, and return None if it is not one of our messages."""
    kind, data = packet.type, packet.payload
    if kind == _HEARD and len(data) >= _HEARD_HEAD.size:
        return _new(Heard, (*_HEARD_HEAD.unpack_from(data), data[_HEARD_HEAD.size :]))
    if kind == _HELLO and len(data) > _ANSWER_HEAD.size and data[5] != PROTOCOL_VERSION:
        # Only the fields up to the version are the same in every version.
        return Hello(*struct.unpack_from(">HHBB", data))
    fixed = _FIXED.get(kind)
    if fixed and len(data) == fixed[1].size:
        message: Message = _new(fixed[0], fixed[1].unpack(data))
        return message
    if kind == _SETTINGS and len(data) == _ANSWER_HEAD.size + settings.LENGTH:
        counter, trial, token = _ANSWER_HEAD.unpack_from(data)
        found = settings.Settings.unpack(data[_ANSWER_HEAD.size :])
        return CurrentSettings(counter, trial, token, found)
    return None
