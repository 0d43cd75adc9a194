"""Left alone, each node fires once a period, by its own clock and the trim that it was given."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from statistics import median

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


def check(context: Context) -> Iterator[Measurement]:
    """A node that hears nothing has no reason to move, whatever its update rule does."""
    wrong, trimmed = [], []
    for turn in range(context.size()):
        wrong += errors(context, turn, ALGORITHMS[turn % 2], _PERIOD_SECONDS, trim=0)
    yield counted("nodes with a wrong period", wrong, HINT, cites=["C13"])
    # With the other algorithm, so that each node has both, and each algorithm both signs.
    for turn in range(context.size()):
        algorithm, trim = ALGORITHMS[(turn + 1) % 2], _TRIMS[(turn + 1) // 2 % 2]
        trimmed += errors(context, turn, algorithm, _PERIOD_SECONDS, trim)
    hint = "The clock trim is not applied as it should be. It is signed, and in units of 10⁻⁸."
    if wrong:
        hint = "The period is wrong with no trim too, so mend that first."
    yield counted("nodes with a wrongly trimmed period", trimmed, hint, cites=["C13", "R4"])


def errors(
    context: Context, turn: int, algorithm: str, period: float, trim: int, firings: int = _FIRINGS
) -> list[str]:
    """What is wrong with the period of one node."""
    context.progress(f"node {turn + 1} runs alone")
    return complaints(
        context, partial(_alone, algorithm, period, trim, firings), turn, same_node=True
    )


def _alone(algorithm: str, period: float, trim: int, count: int, console: Console) -> Iterator[str]:
    node = console.node
    console.set_up_nodes(
        node, algorithm=ALGORITHMS.index(algorithm), period_us=round(period * 1e6), trim=trim
    )
    firings = console.firings(node, console.mix(node), count, period)
    spans = [
        ticks.between(first.own, second.own) / ticks.TICKS_PER_SECOND
        for first, second in pairwise(firings)
        if second.number == first.number + 1 and not second.deferred
    ]
    if not spans:
        raise Unmet(f"{node} logged no two firings in a row that had the channel at once")
    error = median(spans) - period * (1 + trim / TRIM_PER_PPM / 1e6)
    if abs(error) > _LIMIT_PPM / 1e6 * period + _LIMIT_SECONDS:
        yield (
            f"{node} is {error / period * 1e6:+.0f} ppm off in {algorithm}, "
            f"at T = {period:g} s and a trim of {trim}"
        )
