"""A named number with limits."""

import enum
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from desync_hil.analysis.moment import Moment, moment_of
from desync_hil.errors import FirmwareError, InputError, RackError

_OPTIONAL = "TEHP"  # the first letters of the requirements that have a page of their own


class State(enum.StrEnum):
    PASS = "pass"
    FAIL = "fail"
    ERROR = "error"
    WARNING = "warning"
    NOT_TRIED = "not tried"


@dataclass(frozen=True)
class Measurement:
    """A named value and its limits. A `value` of None could not be measured, and is outside them.

    `detail` names the motes that stood out, and `hint` says where to look when it fails.
    With `of_rack`, being out of limits is an error of the rack, not a failure of the firmware.
    With `warns`, it is only a warning. `tried` is false if the measurement was not attempted.
    `requirements` are the numbers of the protocol's requirements that it holds firmware to.
    """

    name: str
    value: float | None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    detail: str = ""
    hint: str = ""
    of_rack: bool = False
    predicted: float | None = None
    warns: bool = False
    tried: bool = True
    requirements: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "requirements", tuple(self.requirements))
        for field in ("value", "low", "high", "predicted"):
            number = getattr(self, field)
            if number is not None and math.isfinite(number):
                object.__setattr__(self, field, float(number))
            elif number is not None and field in ("low", "high") and math.isnan(number):
                raise InputError(f"{self.name}: the limit {field} is not a number")
            else:
                object.__setattr__(self, field, None)

    @property
    def state(self) -> State:
        """How the measurement came out: `pass`, `fail`, `error`, `warning` or `not tried`."""
        if not self.tried:
            return State.NOT_TRIED
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if self.value is not None and low <= self.value <= high:
            return State.PASS
        if self.warns:
            return State.WARNING
        return State.ERROR if self.of_rack else State.FAIL

    @property
    def verdict(self) -> str:
        """`fail` or `error` if that is its state. Any other state fails nothing, and is `pass`."""
        return self.state.value if self.state in (State.FAIL, State.ERROR) else "pass"

    @property
    def shown(self) -> str:
        if not self.tried:
            return "-"
        text = "not measurable" if self.value is None else self._with_unit(f"{self.value:.4g}")
        return text if self.predicted is None else f"{text} (predicted {self.predicted:.4g})"

    @property
    def limits(self) -> str:
        if self.low is None:
            return "any" if self.high is None else self._with_unit(f"at most {self.high:.4g}")
        if self.high is None:
            return self._with_unit(f"at least {self.low:.4g}")
        if self.low == self.high:
            return self._with_unit(f"{self.low:.4g}")
        return self._with_unit(f"{self.low:.4g} to {self.high:.4g}")

    def explain(self) -> str:
        verb = "should" if self.warns else "must"
        lines = [
            f"{self.name}: {self.shown}, but it {verb} be {self.limits}",
            self.detail,
            self.hint,
        ]
        if self.requirements:
            is_optional = all(number[0] in _OPTIONAL for number in self.requirements)
            page = "optional-parts" if is_optional else "protocol"
            lines.append(f"See {', '.join(self.requirements)} in docs/reference/{page}.md.")
        return "\n  ".join(line for line in lines if line)

    def _with_unit(self, text: str) -> str:
        return f"{text} {self.unit}".rstrip()


@dataclass(frozen=True)
class DatedMeasurement(Measurement):
    """A measurement with the moment of its fault, as a check gives it to the journal.

    Results leave the moment out, so that they repeat.
    """

    moment: Moment | None = None

    @classmethod
    def of(cls, measurement: Measurement) -> "DatedMeasurement":
        if isinstance(measurement, cls):
            return measurement
        return cls(*_values(measurement))

    @property
    def undated(self) -> Measurement:
        return Measurement(*_values(self))


def _values(measurement: Measurement) -> list[Any]:
    return [getattr(measurement, field.name) for field in fields(Measurement)]


def counted(
    name: str, cases: Sequence[str], hint: str, most: int = 0, *, cites: Sequence[str] = ()
) -> Measurement:
    """How often something went wrong, with the first few cases as its detail."""
    detail = "; ".join(cases[:3])
    if len(cases) > 3:
        detail += f"; and {len(cases) - 3} more"
    found = Measurement(
        name, len(cases), high=most, detail=detail, hint=hint, requirements=tuple(cites)
    )
    moment = next(filter(None, map(moment_of, cases)), None)
    return DatedMeasurement(**vars(found), moment=moment) if moment else found


def not_tried(name: str, reason: object) -> Measurement:
    """Return a measurement that this rack, firmware or run does not allow to be made.

    Its value is 0, as the readers of earlier releases expect.
    """
    return Measurement(name, 0, detail=f"not tried: {reason}", tried=False)


def assert_within_limits(measurements: Iterable[Measurement]) -> None:
    """Fail if any measurement is outside its limits, and name each such one in order."""
    __tracebackhide__ = True
    outside = [each for each in measurements if each.verdict != "pass"]
    if outside:
        error = RackError if all(each.of_rack for each in outside) else FirmwareError
        raise error("\n".join(each.explain() for each in outside))
