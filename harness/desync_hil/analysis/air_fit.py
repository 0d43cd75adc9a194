"""What the times of a trial's fires show: α, the period, the noise, losses and glued nodes."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from desync_hil.analysis.convergence import firings_in
from desync_hil.analysis.estimates import weighted_median
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.model.arrays import Floats, Ints

#: When the base station heard each node fire, in seconds.
Fires = Mapping[int, Sequence[float]]

_FEWEST_CYCLES = 8
_GLUED_SECONDS = 0.015  # TinyOS's longest back-off, and a frame


class Fit(NamedTuple):
    """The update rule, fitted to one trial. A figure that the trial does not show is None."""

    alpha: float | None = None
    period: float | None = None
    sigma_ms: float | None = None


def fit_rule(setup: Setup, fires: Fires) -> Fit:
    """Fit cycle = period + α·pull by medians, so that a few stray cycles do not count."""
    times, own, end = _whole_cycles(fires)
    if len(own) < _FEWEST_CYCLES:
        return Fit()
    cycles = times[end] - times[own]
    rule, alpha = rule_of(setup), setup.alpha
    period = float(np.quantile(cycles, 0.2 if rule.only_delays else 0.5))  # of an unmoved cycle
    for _ in range(4):  # a pull may depend on the period, so the two are fitted in turn
        pull, usable = rule.pulls(setup._replace(period=period), times, own, end, _near(setup))
        if usable.sum() < _FEWEST_CYCLES:
            return Fit()
        if (pulled := usable & (pull != 0)).any():
            alpha = weighted_median((cycles[pulled] - period) / pull[pulled], pull[pulled] ** 2)
        period = float(np.median((cycles - alpha * pull)[usable]))
    # This leaves the back-off at a cycle's end, less what the update keeps of that at its start.
    kept = np.where(pull != 0, 1 - alpha, 1)
    errors = ((cycles - period - alpha * pull) / np.hypot(1, kept))[usable]
    errors = errors[np.abs(errors) <= 6 * np.median(np.abs(errors))]
    sigma = float(np.sqrt(np.mean(errors**2)))
    is_shown = (np.abs(pull[usable]) > 10 * sigma).sum() >= 2
    return Fit(round(alpha, 4) if is_shown else None, round(period, 6), round(sigma * 1000, 4))


def lost(setup: Setup, fires: Fires) -> int:
    """How many fires are missing between those that were heard."""
    cycles = [after - before for times in fires.values() for before, after in pairwise(times)]
    # By the nodes' own period, so that a long one is not taken for losses.
    period = max(setup.period, statistics.median(cycles or [0]))
    return sum(firings_in(cycle, period) - 1 for cycle in cycles)


def glued(setup: Setup, fires: Fires) -> tuple[int, ...]:
    """Two nodes that fired together for far longer than the rule takes to part them, or none."""
    near = _near(setup)
    pairs = Counter(
        (min(first, second), max(first, second))
        for (before, first), (after, second) in pairwise(_in_order(fires))
        if after - before < near and first != second
    )
    parting = near / (setup.alpha / 2 * setup.slot)  # in cycles
    return next((pair for pair, count in pairs.most_common(1) if count >= 5 + 2 * parting), ())


def _near(setup: Setup) -> float:
    """Fires that are closer than so many seconds may have swapped places in their back-offs."""
    return min(_GLUED_SECONDS, setup.slot / 4)


def _in_order(fires: Fires) -> list[tuple[float, int]]:
    return sorted((time, mote) for mote, times in fires.items() for time in times)


def _whole_cycles(fires: Fires) -> tuple[Floats, Ints, Ints]:
    """All times in order, and the places where cycles with no fire missing begin and end."""
    ordered = np.array(_in_order(fires)).reshape(-1, 2)
    times, motes, nodes = ordered[:, 0], ordered[:, 1], sum(map(bool, fires.values()))
    if nodes < 2 or len(times) <= nodes:
        return times, np.arange(0), np.arange(0)
    again = motes[:-nodes] == motes[nodes:]
    own = 1 + np.flatnonzero(again[:-1] & again[1:])
    return times, own, own + nodes
