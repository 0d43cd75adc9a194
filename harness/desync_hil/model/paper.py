"""The `paper` model: Propositions 1 and 2, exactly as printed."""

import bisect
import math
import sys
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from desync_hil.model.cell import Cell, Noise
from desync_hil.model.prediction import Prediction

_CONFIDENCE = 0.9999
_QUANTILE = NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)  # sqrt(2) erfinv(confidence)
_START_VARIANCE = 1 / 12
_SEARCH_LIMIT = 1_000_000  # cycles
_TOO_FAR = f"its arg min lies beyond {_SEARCH_LIMIT:,} cycles"


class _UndefinedError(Exception):
    """The proposition gives no value; the message says why."""


def closed_form(cell: Cell, noise: Noise) -> Prediction:
    """Proposition 1 for DESYNC, or Proposition 2 for PCO."""
    number, proposition = (1, _desync) if cell.algorithm == "desync" else (2, _pco)
    sigma = noise.sigma(cell.period)
    try:
        if sigma > 1:
            raise _UndefinedError("the timing error is longer than the period")
        cycles, note = proposition(cell, sigma, cell.threshold / _QUANTILE)
    except _UndefinedError as error:
        return Prediction("paper", None, note=f"Proposition {number} gives no value: {error}")
    return Prediction("paper", float(cycles), note=note)


def _desync(cell: Cell, sigma: float, target: float) -> tuple[int, str | None]:
    width = max(cell.nodes, 5)  # the paper's footnote for W = 2, 3 and 4
    angles = 2 * np.pi * np.arange(1, width) / width
    # By Parseval, the squared norm of the k-fold kernel is the mean of its spectrum to the
    # power 2k. The spectrum's first term is 1; these are the others, squared.
    powers = (1 - cell.alpha + cell.alpha * np.cos(angles)) ** 2
    if powers.max() == 1:
        raise _UndefinedError(_TOO_FAR)

    def norm(k: int) -> float:
        return float(1 + (powers**k).sum()) / width

    def sd(k: int) -> float:
        norms = float(k + (powers * (1 - powers**k) / (1 - powers)).sum()) / width
        return math.sqrt(norm(k) * _START_VARIANCE + norms * sigma**2)

    def turned(k: int) -> bool:
        fall = float((powers**k * (1 - powers)).sum()) / width * _START_VARIANCE
        return norm(k + 1) * sigma**2 > fall

    floor = math.sqrt(_START_VARIANCE / width)
    if sigma == 0 and target <= floor:
        raise _UndefinedError(_endless(floor, target))
    # σ falls, turns, and then rises for good as the whole network drifts.
    k = _first(lambda k: sd(k) <= target or turned(k))
    if sd(k) > target:
        return k, (
            f"Proposition 1 cannot reach its target: σ never falls below {sd(k):.3g} and the "
            f"target is {target:.3g}, so the value is only the turning point of σ"
        )
    return _nearest(sd, k, target), None


def _pco(cell: Cell, sigma: float, target: float) -> tuple[int, str | None]:
    alpha, nodes = cell.alpha, cell.nodes
    if 1 - alpha == 1:
        raise _UndefinedError(_TOO_FAR)
    floor = sigma * (1 - alpha) / math.sqrt(alpha * (2 - alpha))

    def sd(updates: int) -> float:
        left = (1 - alpha) ** (2 * updates)
        return math.sqrt(left * _START_VARIANCE + (1 - left) * floor**2)

    note = None
    if floor**2 >= _START_VARIANCE:
        updates = 1
        note = "Proposition 2 cannot reach its target: the noise makes σ grow from the first update"
    elif target <= floor:
        raise _UndefinedError(_endless(floor, target))
    else:
        updates = _nearest(sd, _first(lambda n: sd(n) <= target), target)

    # Every term is positive, so the sum passes `updates` once.
    expected = 1 - 1 / nodes
    for k in range(2, _SEARCH_LIMIT):
        spread = max(nodes * sd(k) * math.sqrt(2), sys.float_info.min)
        before = expected
        expected += math.erf((nodes // 2 + 1) / spread) - math.erf(1 / spread) / 2
        if expected >= updates:
            return (k - 1 if k > 2 and updates - before <= expected - updates else k), note
    raise _UndefinedError(_TOO_FAR)


def _first(holds: Callable[[int], bool]) -> int:
    """The least k ≥ 1 for which `holds`, given that it holds for every later k too."""
    k = bisect.bisect_left(range(_SEARCH_LIMIT), True, lo=1, key=holds)
    if k == _SEARCH_LIMIT:
        raise _UndefinedError(_TOO_FAR)
    return k


def _nearest(sd: Callable[[int], float], first_under: int, target: float) -> int:
    return min(max(first_under - 1, 1), first_under, key=lambda k: abs(sd(k) - target))


def _endless(floor: float, target: float) -> str:
    return (
        f"σ falls for ever towards {floor:.3g} and cannot reach the target {target:.3g}, "
        "so the arg min runs to infinity"
    )
