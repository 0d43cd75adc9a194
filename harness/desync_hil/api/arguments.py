"""Checks of what a test passes to the rack."""

from numbers import Integral

import numpy as np

from desync_hil.errors import InputError
from desync_hil.experiment.scenario import is_whole
from desync_hil.model import Cell, Prediction
from desync_hil.model.cell import checked
from desync_hil.runner.options import LONGEST_WAIT_DAYS, MOST_TRIALS

_SECONDS = f"a number of seconds, from 0 up to {LONGEST_WAIT_DAYS} days"
# Far beyond any use, and far from where a distance in sd or a trial's deadline would overflow.
_LEAST_SD, _MOST_FIRINGS = 1e-100, 1e100


def cell(value: object, taker: str, trials: object = None) -> None:
    if not isinstance(value, Cell):
        raise InputError(f"{taker} takes a Cell, not {value!r}")
    if trials is not None and not (is_whole(trials) and 1 <= trials <= MOST_TRIALS):
        raise InputError(f"trials must be a whole number from 1 to {MOST_TRIALS:,}, not {trials!r}")


def seconds(value: object, name: str) -> float:
    return checked(name, value, _SECONDS, lambda number: 0 <= number <= LONGEST_WAIT_DAYS * 86400)


def switch(value: object, taker: str) -> bool:
    """Accept only True, False, 1 or 0. Any truth value would not do, as the text "off" is true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{taker} takes True or False, not {value!r}")
    return bool(value)


def message_type(value: object) -> int:
    if not (is_whole(value) and 0 <= value <= 255):
        raise InputError(f"an active message's type is a whole number from 0 to 255, not {value!r}")
    return int(value)


def payload(value: object, longest: int, name: str = "payload") -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise InputError(f"a {name} must be bytes, such as b'ping', not {value!r}")
    data = bytes(value)
    if len(data) > longest:
        raise InputError(f"this {name} can have at most {longest} bytes, not {len(data)}")
    return data


def function(value: object, name: str, example: str) -> None:
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a function, like {example}, not {value!r}")


def prediction(value: object) -> tuple[float, float]:
    if not isinstance(value, Prediction):
        raise InputError(f"model must be a Prediction, like Prediction(12, sd=4), not {value!r}")
    mean = _firings("the model's mean", value.mean, least=1)
    return mean, _firings("the model's sd", value.sd, least=_LEAST_SD)


def _firings(name: str, value: object, least: float) -> float:
    wanted = f"a number of firings from {least:g} to {_MOST_FIRINGS:g}"
    return checked(name, value, wanted, lambda number: least <= number <= _MOST_FIRINGS)
