"""Checks of what a test passes to the rack."""

import math
from numbers import Integral, Real

from desync_hil.errors import InputError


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
