"""Left alone, each node fires once a period, by its own clock and the trim that it was given."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.checks.support.case import complaints
from desync_hil.checks.support.console import Console, Unmet
from desync_hil.checks.support.context import Context
from desync_hil.wire import ticks
from desync_hil.wire.settings import ALGORITHMS, TRIM_PER_PPM

_PERIOD_SECONDS = 0.25
_FIRINGS = 4
_TRIMS = (32_767, -32_768)
# For firmware that rounds, and for one that reads the clock when its alarm goes off.
_LIMIT_PPM, _LIMIT_SECONDS = 10, 3e-6

HINT = "The period is wrong. It must be T × 3.25 × (1 + trim × 10⁻⁸) ticks, with T in µs."


class Outcome(NamedTuple):
    """What is wrong with one node's period or, if none could be measured, why not."""

    complaints: list[str]
    is_measured: bool


def check(context: Context) -> Iterator[Measurement]:
    """Time each node alone, as one that hears nothing has no reason to move, whatever its rule."""
    plain, trimmed = [], []
    for turn in range(context.size()):
        plain.append(run_alone(context, turn, ALGORITHMS[turn % 2], _PERIOD_SECONDS, trim=0))
    untrimmed = wrong_periods("nodes with a wrong period", plain, HINT, ["C13"])
    yield untrimmed
    # With the other algorithm, so that each node has both, and each algorithm both signs.
    for turn in range(context.size()):
        algorithm, trim = ALGORITHMS[(turn + 1) % 2], _TRIMS[(turn + 1) // 2 % 2]
        trimmed.append(run_alone(context, turn, algorithm, _PERIOD_SECONDS, trim))
    hint = "The clock trim is not applied as it should be. It is signed, and in units of 10⁻⁸."
    if untrimmed.value:
        hint = "The period is wrong with no trim too, so mend that first."
    yield wrong_periods("nodes with a wrongly trimmed period", trimmed, hint, ["C13", "R4"])


def wrong_periods(name: str, outcomes: list[Outcome], hint: str, cites: list[str]) -> Measurement:
    """Count the wrong periods. The measurement has no value if a period could not be measured and
    none was found to be wrong.
    """
    wrong = [text for each in outcomes if each.is_measured for text in each.complaints]
    unmeasured = [text for each in outcomes if not each.is_measured for text in each.complaints]
    if unmeasured and not wrong:
        return replace(counted(name, unmeasured, hint, cites=cites), value=None)
    return counted(name, wrong, hint, cites=cites)


def run_alone(
    context: Context, turn: int, algorithm: str, period: float, trim: int, firings: int = _FIRINGS
) -> Outcome:
    context.progress(f"node {turn + 1} runs alone")
    spans_by_try = []

    def exchange(console: Console) -> Iterator[str]:
        spans = _spans(console, algorithm, period, trim, firings)
        spans_by_try.append(spans)
        if not spans:
            what = "no two firings in a row that had the channel at once"
            raise Unmet(f"{console.node} logged {what}")
        error = median(spans) - period * (1 + trim / TRIM_PER_PPM / 1e6)
        if abs(error) > _LIMIT_PPM / 1e6 * period + _LIMIT_SECONDS:
            yield (
                f"{console.node} is {error / period * 1e6:+.0f} ppm off in {algorithm}, "
                f"at T = {period:g} s and a trim of {trim}"
            )

    found = complaints(context, exchange, turn, same_node=True)
    # If the firings never came in time, then the period itself is the likely fault.
    return Outcome(found, is_measured=not spans_by_try or any(spans_by_try))


def _spans(console: Console, algorithm: str, period: float, trim: int, count: int) -> list[float]:
    """The seconds from one of the node's firings to the next, where that did not have to wait."""
    node = console.node
    console.set_up_nodes(
        node, algorithm=ALGORITHMS.index(algorithm), period_us=round(period * 1e6), trim=trim
    )
    firings = console.firings(node, console.mix(node), count, period)
    return [
        ticks.between(first.own, second.own) / ticks.TICKS_PER_SECOND
        for first, second in pairwise(firings)
        if second.number == first.number + 1 and not second.deferred
    ]
