"""What the times of a trial's fires show: each node's k, α, the period and the noise."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from desync_hil.experiment.setup import Setup
from desync_hil.model import Cell
from desync_hil.model.cell import GOOD_RUN
from desync_hil.model.simulation import Floats

#: When the base station heard each node fire, in seconds.
Fires = Mapping[int, Sequence[float]]

_LONGEST_CYCLE = 1.7  # periods; an update seldom stretches a cycle so far, and a lost fire does
_FEWEST_CYCLES = 8
_GLUED_SECONDS = 0.015  # TinyOS's longest back-off, and a frame


def firings_in(seconds: float, period: float) -> int:
    """How many firings a node made from one fire that was heard to the next."""
    return max(1, math.floor(seconds / period + 2 - _LONGEST_CYCLE))


class Count:
    """Finds k as a listener can. A fire that it lost counts as a firing, and not as a good one."""

    def __init__(self, cell: Cell, motes: Iterable[int]) -> None:
        self._cell = cell
        self.fires: dict[int, list[float]] = {mote: [] for mote in motes}
        self.firings = dict.fromkeys(self.fires, 0)
        self.k: dict[int, int | None] = dict.fromkeys(self.fires)
        self._run = dict.fromkeys(self.fires, 0)
        self._first: dict[int, float] = {}
        self._heard = 0
        self._latest = -math.inf

    def add(self, time: float, mote: int) -> None:
        cell, earlier = self._cell, self.fires[mote]
        if earlier:
            firings = firings_in(time - earlier[-1], cell.period)
        else:  # nodes keep their order, so none fires twice before all have fired once
            firings = 1 + self._heard // cell.nodes
        self.firings[mote] += firings
        if self.firings[mote] == 1:
            self._first[mote] = time
        good = abs((time - self._latest) / cell.period - 1 / cell.nodes) <= cell.threshold
        self._run[mote] = (self._run[mote] if firings == 1 else 0) + 1 if good else 0
        if self._run[mote] == GOOD_RUN and self.k[mote] is None:
            self.k[mote] = self.firings[mote] - GOOD_RUN + 1
        earlier.append(time)
        self._heard, self._latest = self._heard + 1, time

    @property
    def start(self) -> tuple[float, ...]:
        """Each node's first firing, in periods from the earliest. Empty if one was lost."""
        if len(self._first) < len(self.fires):
            return ()
        firsts = [self._first[mote] for mote in self.fires]
        return tuple(round((each - min(firsts)) / self._cell.period, 6) for each in firsts)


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
    is_pco = setup.algorithm == "pco"
    # PCO only ever lengthens a cycle.
    period, alpha = float(np.quantile(cycles, 0.2 if is_pco else 0.5)), setup.alpha
    pull = (times[own - 1] + times[own + 1]) / 2 - times[own]
    usable = np.minimum(times[own] - times[own - 1], times[own + 1] - times[own]) > _near(setup)
    for _ in range(4):
        if is_pco:
            reach = period / setup.nodes - period - times[own]
            pull, usable = np.maximum(times[end - 1] + reach, 0), times[end - 2] + reach <= 0
        if usable.sum() < _FEWEST_CYCLES:
            return Fit()
        if (pulled := usable & (pull != 0)).any():
            alpha = _weighted_median((cycles[pulled] - period) / pull[pulled], pull[pulled] ** 2)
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
    parting = near / (setup.alpha / 2 * setup.period / setup.nodes)  # in cycles
    return next((pair for pair, count in pairs.most_common(1) if count >= 5 + 2 * parting), ())


def _near(setup: Setup) -> float:
    """Fires that are closer than so many seconds may have swapped places in their back-offs."""
    return min(_GLUED_SECONDS, setup.period / setup.nodes / 4)


def _in_order(fires: Fires) -> list[tuple[float, int]]:
    return sorted((time, mote) for mote, times in fires.items() for time in times)


def _whole_cycles(fires: Fires) -> tuple[Floats, np.ndarray, np.ndarray]:
    """All times in order, and the places where cycles with no fire missing begin and end."""
    ordered = np.array(_in_order(fires)).reshape(-1, 2)
    times, motes, nodes = ordered[:, 0], ordered[:, 1], sum(map(bool, fires.values()))
    if nodes < 2 or len(times) <= nodes:
        return times, np.arange(0), np.arange(0)
    again = motes[:-nodes] == motes[nodes:]
    own = 1 + np.flatnonzero(again[:-1] & again[1:])
    return times, own, own + nodes


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
