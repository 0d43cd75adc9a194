"""A named number with limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from desync_hil.errors import FirmwareError, InputError, RackError

#: Stored results mark such a measurement by the start of its detail.
NOT_TRIED = "not tried"


@dataclass(frozen=True)
class Measurement:
    """`value` is None when it could not be measured, which is outside any limits.

    `detail` names the motes that stood out, and `hint` says where to look when it fails.
    With `of_rack`, being out of limits is an error of the rack, not a failure of the firmware.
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

    def __post_init__(self) -> None:
        for field in ("value", "low", "high", "predicted"):
            number = getattr(self, field)
            if number is not None and math.isfinite(number):
                object.__setattr__(self, field, float(number))
            elif number is not None and field in ("low", "high") and math.isnan(number):
                raise InputError(f"{self.name}: the limit {field} is not a number")
            else:
                object.__setattr__(self, field, None)

    @property
    def verdict(self) -> str:
        """`pass`, `fail` or `error`."""
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if self.value is not None and low <= self.value <= high:
            return "pass"
        return "error" if self.of_rack else "fail"

    @property
    def shown(self) -> str:
        text = "not measurable" if self.value is None else self._with_unit(f"{self.value:.4g}")
        return text if self.predicted is None else f"{text} (predicted {self.predicted:.4g})"

    @property
    def limits(self) -> str:
        if self.low is None:
            return "any" if self.high is None else self._with_unit(f"at most {self.high:.4g}")
        if self.high is None:
            return self._with_unit(f"at least {self.low:.4g}")
        same = self.low == self.high
        return self._with_unit(f"{self.low:.4g}" + ("" if same else f" to {self.high:.4g}"))

    def explain(self) -> str:
        lines = [f"{self.name}: {self.shown}, but it must be {self.limits}", self.detail, self.hint]
        return "\n  ".join(line for line in lines if line)

    def _with_unit(self, text: str) -> str:
        return f"{text} {self.unit}".rstrip()


def not_tried(name: str, reason: object) -> Measurement:
    """A measurement that this rack or this firmware does not allow. It fails nothing."""
    return Measurement(name, 0, detail=f"{NOT_TRIED}: {reason}")


def outcome(measurement: Measurement) -> str:
    """Its verdict as a reader is told it, which may be NOT_TRIED."""
    is_untried = measurement.verdict == "pass" and measurement.detail.startswith(f"{NOT_TRIED}: ")
    return NOT_TRIED if is_untried else measurement.verdict


def assert_within_limits(measurements: Iterable[Measurement]) -> None:
    """Fail if any is outside its limits, naming each such one in order."""
    __tracebackhide__ = True
    outside = [each for each in measurements if each.verdict != "pass"]
    if outside:
        error = RackError if all(each.of_rack for each in outside) else FirmwareError
        raise error("\n".join(each.explain() for each in outside))
