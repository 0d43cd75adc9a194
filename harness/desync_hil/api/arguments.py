"""Checks of what a test passes to the rack."""

import math
from numbers import Integral, Real

from desync_hil.errors import InputError
from desync_hil.model import Cell


def cell(value: object, taker: str, trials: object = None) -> None:
    if not isinstance(value, Cell):
        raise InputError(f"{taker} takes a Cell, not {value!r}")
    if trials is not None and (type(trials) is not int or trials < 1):
        raise InputError(f"trials must be a whole number, 1 or more, not {trials!r}")


def seconds(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of seconds, 0 or more, not {value!r}")
    return float(value)


def message_type(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= 255:
        raise InputError(f"an active message's type is a whole number from 0 to 255, not {value!r}")
    return int(value)


def payload(value: object, longest: int) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise InputError(f"a payload must be bytes, such as b'ping', not {value!r}")
    if len(data := bytes(value)) > longest:
        raise InputError(f"this payload can have at most {longest} bytes, not {len(data)}")
    return data
