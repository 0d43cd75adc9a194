"""Whether trials' starts look like those of fair mixes.

A start is each node's first firing, in periods. PCO moves some of those, so they are not uniform,
and the measure of what is usual is a sample from the model.
"""

import functools
from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from desync_hil.model.arrays import Floats
from desync_hil.model.cell import QUIET, Cell
from desync_hil.model.simulation import Networks

#: Fair mixes ever reach odds of x with a chance of 1/x at most (Ville's inequality).
SUSPICIOUS, CERTAIN = 2.0, 1e6
_POWER = 0.2  # _POWER·p^(_POWER − 1) has a mean of 1 over a uniform p
_USUAL = 4096


def fair_starts(cell: Cell, trials: int) -> Floats:
    """Return the starts (trials × nodes) that a forecast of so many trials draws."""
    rng = np.random.default_rng(0)
    return Networks(cell, QUIET, rng.random((cell.nodes, trials))).first_firings(rng).T


def bunching(cell: Cell, starts: Floats) -> Floats:
    """How bunched each start is, on a scale that is standard normal after a fair mix."""
    usual = np.sort(_unevenness(_usual(cell)))
    ranks = (np.searchsorted(usual, _unevenness(starts)) + 0.5) / (_USUAL + 1)
    return np.array([*map(NormalDist().inv_cdf, ranks.tolist())])


def odds_of_repeats(cell: Cell, starts: Iterable[Sequence[float]]) -> float:
    """The evidence that each start lies nearer to some earlier one than a fair start would."""
    usual, odds, earlier = _usual(cell), 1.0, list[Sequence[float]]()
    usual_distances = np.full(_USUAL, np.inf)
    for start in starts:
        if earlier:
            distance = np.var(np.subtract(earlier, start), axis=1).min()
            chance = (1 + int((usual_distances <= distance).sum())) / (_USUAL + 1)
            odds *= _POWER * chance ** (_POWER - 1)
            if odds >= CERTAIN:
                break
        earlier.append(start)
        np.minimum(usual_distances, np.var(usual - start, axis=1), out=usual_distances)
    return odds


@functools.lru_cache(maxsize=4)
def _usual(cell: Cell) -> Floats:
    return fair_starts(cell, _USUAL)


def _unevenness(starts: Floats) -> Floats:
    """The variance of the phases about an even spacing, which is Watson's statistic rescaled."""
    nodes = starts.shape[1]
    return np.asarray((np.sort(starts % 1, axis=1) - np.arange(nodes) / nodes).var(axis=1))
