"""What the times of one trial's fires show: the nodes' moves, the noise, losses and glued nodes.

Both rules make a cycle last period + α·pull. A rough fit by medians gives the timing error. With
that, the cycles are picked out that say most about α and the period. One trial may have few of
them, so `fitted.py` takes those of all trials together.
"""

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
from desync_hil.model.arrays import Bools, Floats, Ints

#: When the base station heard each node fire, in seconds.
Fires = Mapping[int, Sequence[float]]
_Moves = tuple[tuple[float, float], ...]

#: In seconds. A timer of 128 Hz is the coarsest that is correct, and most count milliseconds.
COARSEST_TICK, FINE_TICK = 1 / 128, 0.001

_FEWEST_CYCLES = 8
_GLUED_SECONDS = 0.015  # TinyOS's longest back-off, and a frame
_FRAME_SECONDS = 0.002
_MOST_MOVES, _MOST_PERIODS = 48, 16  # that are kept of a trial


class Fit(NamedTuple):
    """The update rule, roughly fitted to one trial. A figure that it does not show is None."""

    alpha: float | None = None
    period: float | None = None
    sigma_ms: float | None = None
    #: The pull and the length of the first cycles whose pull stands well out of the noise.
    moves: _Moves = ()
    #: The period, as each of the last cycles that show it gives it.
    periods: tuple[float, ...] = ()
    #: What is left unexplained if the nodes are taken to heed the wrong fires, over what the rule
    #: leaves. Below 1, they are more likely to do so.
    misfit_of_others: float | None = None


class _Cycles(NamedTuple):
    """All times in order, and the places where cycles with no fire missing begin and end."""

    times: Floats
    own: Ints
    end: Ints

    @property
    def lengths(self) -> Floats:
        return self.times[self.end] - self.times[self.own]


def fit_rule(setup: Setup, fires: Fires) -> Fit:
    cycles = _whole_cycles(fires, own_period(setup, fires))
    rough = _rough_fit(setup, cycles)
    if not rough:
        return Fit()
    alpha, period, sigma = rough
    moves, periods = _shown(setup, cycles, alpha, period, sigma)
    return Fit(
        round(alpha, 4) if len(moves) >= 2 else None,
        round(period, 6),
        round(sigma * 1000, 4),
        moves[:_MOST_MOVES],
        periods[-_MOST_PERIODS:],
        _misfit_of_others(setup, cycles, order_margin(sigma)),
    )


def order_margin(sigma: float) -> float:
    """Return a back-off and a frame, in seconds. Fires that are nearer may have swapped places."""
    return 4 * sigma + _FRAME_SECONDS


def shown_by(
    setup: Setup, rough: Fit, sigma: float, times: list[float], places: list[tuple[int, int]]
) -> tuple[_Moves, tuple[float, ...]]:
    """Return the `moves` and `periods` of a Fit, for some cycles of a trial that has this fit.

    `times` has all its fires in order, and `places` says where each cycle begins and ends.
    """
    own, end = np.array(places, np.int64).reshape(-1, 2).T
    alpha = setup.alpha if rough.alpha is None else rough.alpha
    cycles = _Cycles(np.array(times), own, end)
    return _shown(setup, cycles, alpha, rough.period or setup.period, sigma)


def _shown(
    setup: Setup, cycles: _Cycles, alpha: float, period: float, sigma: float
) -> tuple[_Moves, tuple[float, ...]]:
    rule, lengths, found = rule_of(setup), cycles.lengths, setup._replace(period=period)
    margin = order_margin(sigma)
    pull, _ = _pulls(found, cycles, margin)
    periods = (lengths - alpha * pull)[rule.shows_period(found, *cycles, margin)]
    if len(periods):
        found = setup._replace(period=float(np.median(periods[-_MOST_PERIODS:])))
    pull, usable = _pulls(found, cycles, margin)
    large = np.flatnonzero(usable & (np.abs(pull) > 6 * sigma + _FRAME_SECONDS))
    # By the cell's period, so that those of different trials lie on one line.
    moves = np.column_stack([rule.pulls(setup, *cycles, margin)[0], lengths])[large]
    return tuple(map(tuple, moves.round(5).tolist())), tuple(periods.round(5).tolist())


def _misfit_of_others(setup: Setup, cycles: _Cycles, margin: float) -> float | None:
    rule = rule_of(setup)
    right, usable = rule.pulls(setup, *cycles, margin)
    others = rule.wrong_pulls(*cycles)
    if not others or usable.sum() < 4 * _FEWEST_CYCLES:
        return None
    lengths = cycles.lengths[usable] - cycles.lengths[usable].mean()

    def misfit(pull: Floats) -> float:
        centred = pull[usable] - pull[usable].mean()
        slope = max(centred @ lengths, 0) / max(centred @ centred, 1e-12)
        return float(np.abs(lengths - slope * centred).mean()) + 1e-6

    return round(min(map(misfit, others)) / misfit(right), 3)


def _pulls(setup: Setup, cycles: _Cycles, margin: float) -> tuple[Floats, Bools]:
    rule = rule_of(setup)
    pull, usable = rule.pulls(setup, *cycles, margin)
    if rule.only_delays:
        pull = np.maximum(pull, 0)
    return pull, usable


def _rough_fit(setup: Setup, cycles: _Cycles) -> tuple[float, float, float] | None:
    """α, the period and the timing error, by medians, so that a few stray cycles do not count."""
    lengths, rule, alpha = cycles.lengths, rule_of(setup), setup.alpha
    if len(lengths) < _FEWEST_CYCLES:
        return None
    period = float(np.quantile(lengths, 0.2 if rule.only_delays else 0.5))  # of an unmoved cycle
    for _ in range(4):  # a pull may depend on the period, so the two are fitted in turn
        pull, usable = _pulls(setup._replace(period=period), cycles, 0)
        if usable.sum() < _FEWEST_CYCLES:
            return None
        pulled = usable & (pull != 0)
        if pulled.any():
            alpha = weighted_median((lengths[pulled] - period) / pull[pulled], pull[pulled] ** 2)
            alpha = min(max(alpha, 0), 2)
        period = float(np.median((lengths - alpha * pull)[usable]))
    # This leaves the back-off at a cycle's end, less what the update keeps of that at its start.
    kept = np.where(pull != 0, 1 - alpha, 1)
    errors = ((lengths - period - alpha * pull) / np.hypot(1, kept))[usable]
    errors = errors[np.abs(errors) <= 6 * np.median(np.abs(errors))]
    return alpha, period, float(np.sqrt(np.mean(errors**2)))


def lost(setup: Setup, fires: Fires) -> int:
    """How many fires are missing between those that were heard."""
    period = own_period(setup, fires)
    return sum(firings_in(cycle, period) - 1 for cycle in _lengths(fires))


def own_period(setup: Setup, fires: Fires) -> float:
    """Return the nodes' usual cycle if it is longer than the cell's, so that it is no loss."""
    return max(setup.period, statistics.median(_lengths(fires) or [0]))


def _lengths(fires: Fires) -> list[float]:
    return [after - before for times in fires.values() for before, after in pairwise(times)]


def glued(setup: Setup, fires: Fires) -> tuple[int, ...]:
    """Two nodes that fired together for far longer than the rule takes to part them, or none.

    A crowd rightly takes long to spread, so only cycles count in which the two were on their own.
    """
    near, ordered = min(_GLUED_SECONDS, setup.slot / 4), in_order(fires)
    pairs: Counter[tuple[int, int]] = Counter()
    for index in range(1, len(ordered) - 2):
        (before, _), (early, first), (late, second), (after, _) = ordered[index - 1 : index + 3]
        is_alone = min(early - before, after - late) >= setup.slot / 2
        if late - early < near and first != second and is_alone:
            pairs[min(first, second), max(first, second)] += 1
    parting = near / (setup.alpha / 4 * setup.slot)  # in cycles
    return next((pair for pair, count in pairs.most_common(1) if count >= 5 + 2 * parting), ())


def in_order(fires: Fires) -> list[tuple[float, int]]:
    """Return the time and the mote of every fire."""
    return sorted((time, mote) for mote, times in fires.items() for time in times)


def _whole_cycles(fires: Fires, period: float) -> _Cycles:
    ordered = np.array(in_order(fires)).reshape(-1, 2)
    times, motes, nodes = ordered[:, 0], ordered[:, 1], sum(map(bool, fires.values()))
    if nodes < 2 or len(times) <= nodes:
        return _Cycles(times, np.arange(0), np.arange(0))
    again = motes[:-nodes] == motes[nodes:]
    own = 1 + np.flatnonzero(again[:-1] & again[1:])
    # If a whole round was lost, the order of the others looks as it should.
    lengths = times[own + nodes] - times[own]
    own = own[np.array([firings_in(length, period) == 1 for length in lengths], bool)]
    return _Cycles(times, own, own + nodes)
