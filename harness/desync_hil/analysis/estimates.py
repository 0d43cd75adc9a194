"""α and PCO's listening interval by least squares, after a robust fit has set strays aside.

Each estimate is a weighted sum of the cycles' moves. Its standard error so follows from the weights
and from `sigma`, the stated timing error in seconds, and erratic firmware cannot widen it.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from desync_hil.analysis.cycles import Cycle
from desync_hil.analysis.limits import move_error_bound
from desync_hil.model.arrays import Floats

FEWEST_SAMPLES = 6
ALPHA_ALLOWANCE = 0.004  # firmware may keep α in 8 bits
_RECEIVER_JITTER = 1.25  # σ is the sender's share


class Estimate(NamedTuple):
    value: float | None = None
    error: float = 0.0


def desync_alpha(sigma: float, cycles: Sequence[Cycle]) -> Estimate:
    """Fit move = α·(way to the midpoint)."""
    bound = move_error_bound(sigma)
    x = np.array([cycle.pull(bound) for cycle in cycles])
    y = np.array([cycle.move for cycle in cycles])
    far = np.abs(x) > 4 * bound
    if far.sum() < FEWEST_SAMPLES:
        return Estimate()
    rough = weighted_median(y[far] / x[far], np.abs(x[far]))
    x = np.where(np.abs(y - rough * x) <= 2 * bound + 0.05 * np.abs(x), x, 0)
    weights = x / (x @ x)
    return Estimate(float(weights @ y), _error(sigma, cycles, weights))


def showing_alpha(sigma: float, cycles: Sequence[Cycle]) -> list[Cycle]:
    """Return the cycles in which the rule pulls a node far enough to show its α."""
    bound = move_error_bound(sigma)
    return [cycle for cycle in cycles if abs(cycle.pull(bound)) > 4 * bound]


def alpha_of_few(sigma: float, cycles: Sequence[Cycle]) -> Estimate:
    """Fit move = α·pull to cycles that show α, which may be too few to outweigh a stray.

    So it gives the fit nearest to the α asked for, of those that leave out one cycle.
    """
    if len(cycles) < FEWEST_SAMPLES:
        return Estimate()
    bound = move_error_bound(sigma)
    x = np.array([cycle.pull(bound) for cycle in cycles])
    y = np.array([cycle.move for cycle in cycles])
    stray = np.abs(y - np.median(y / x) * x) > 2 * bound + 0.05 * np.abs(x)
    if (~stray).sum() < 2:
        return Estimate()
    kept = np.where(stray | np.eye(len(x), dtype=bool), 0, x)
    weights = kept / (kept**2).sum(axis=1, keepdims=True)
    nearest = weights[np.abs(weights @ y - cycles[0].setup.alpha).argmin()]
    return Estimate(float(nearest @ y), _error(sigma, cycles, nearest))


def pco_line(sigma: float, points: Sequence[tuple[float, Cycle]]) -> tuple[Estimate, Estimate]:
    """Fit move = α·(interval − time left), from the time left when each cycle's fire came."""
    bound, cycles = move_error_bound(sigma), [cycle for _, cycle in points]
    x, y = np.array([left for left, _ in points]), np.array([cycle.move for cycle in cycles])
    pairs = [(a, b) for a, b in combinations(range(len(x)), 2) if abs(x[a] - x[b]) > bound]
    if len(points) < FEWEST_SAMPLES or not pairs:
        return Estimate(), Estimate()
    first, second = np.array(pairs).T
    run = x[second] - x[first]
    rest = y - weighted_median((y[second] - y[first]) / run, np.abs(run)) * x
    fits = np.abs(rest - weighted_median(rest, np.ones_like(rest))) <= 3 * bound
    means = fits / fits.sum()
    centred = np.where(fits, x - means @ x, 0)
    if not centred @ y:
        return Estimate(), Estimate()
    slopes = centred / (centred @ centred)
    alpha = -float(slopes @ y)
    reach = float(means @ y) / alpha
    interval = float(means @ x) + reach
    return (
        Estimate(alpha, _error(sigma, cycles, slopes)),
        Estimate(interval, _error(sigma, cycles, (means + reach * slopes) / alpha)),
    )


def _error(sigma: float, cycles: Sequence[Cycle], weights: Floats) -> float:
    """The standard error of a weighted sum of moves.

    Node and base station hear other fires alike, so under either rule a move is off by the
    back-off at its end, less (1 − α) times that at its start. Cycles share these.
    """
    shares: defaultdict[int, float] = defaultdict(float)
    for cycle, weight in zip(cycles, weights, strict=True):
        shares[id(cycle.end)] += weight
        shares[id(cycle.own)] -= weight * (1 - cycle.setup.alpha)
    return _RECEIVER_JITTER * sigma * math.hypot(*shares.values())


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
