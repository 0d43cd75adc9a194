"""DESYNC: once a cycle, a node moves towards the midpoint of its two neighbours."""

import math

import numpy as np

from desync_hil.model.algorithms.algorithm import Firings
from desync_hil.model.algorithms.search import (
    START_VARIANCE,
    TOO_FAR,
    Undefined,
    endless,
    first_holding,
    nearest,
)
from desync_hil.model.arrays import Floats
from desync_hil.model.cell import Cell

_ORDER = (
    "Equation 3, W² ln(1/b) / α: a conjectured order of growth for DESYNC without noise. "
    "Its constant is unknown and taken as 1, so it compares cells but is no count of cycles"
)


class Desync:
    proposition = 1
    earlier_is_order = True

    def update(self, cell: Cell, firings: Firings, due: Floats, pending: Floats) -> None:
        """Move each node that hears its `next` fire towards the midpoint of its neighbours.

        Until that fire comes, `pending` holds the node's new due time without the term for it.
        """
        alpha = cell.alpha
        moved = pending + alpha / 2 * firings.heard
        ready = np.flatnonzero(~np.isnan(moved))
        due.ravel()[ready] = moved.ravel()[ready]
        pending.ravel()[ready] = np.nan
        pending.ravel()[firings.sender] = 1 + (1 - alpha) * firings.own + alpha / 2 * firings.prev

    def closed_form(self, cell: Cell, sigma: float, target: float) -> tuple[int, str | None]:
        width = max(cell.nodes, 5)  # the paper's footnote for W = 2, 3 and 4
        angles = 2 * np.pi * np.arange(1, width) / width
        # By Parseval, the squared norm of the k-fold kernel is the mean of its spectrum to the
        # power 2k. The spectrum's first term is 1; these are the others, squared.
        powers = (1 - cell.alpha + cell.alpha * np.cos(angles)) ** 2
        if powers.max() == 1:
            raise Undefined(TOO_FAR)

        def norm(k: int) -> float:
            return float(1 + (powers**k).sum()) / width

        def sd(k: int) -> float:
            norms = float(k + (powers * (1 - powers**k) / (1 - powers)).sum()) / width
            return math.sqrt(norm(k) * START_VARIANCE + norms * sigma**2)

        def turned(k: int) -> bool:
            fall = float((powers**k * (1 - powers)).sum()) / width * START_VARIANCE
            return norm(k + 1) * sigma**2 > fall

        floor = math.sqrt(START_VARIANCE / width)
        if sigma == 0 and target <= floor:
            raise Undefined(endless(floor, target))
        # σ falls, turns, and then rises for good as the whole network drifts.
        k = first_holding(lambda k: sd(k) <= target or turned(k))
        if sd(k) > target:
            return k, (
                f"Proposition 1 cannot reach its target: σ never falls below {sd(k):.3g} and the "
                f"target is {target:.3g}, so the value is only the turning point of σ"
            )
        return nearest(sd, k, target), None

    def earlier_estimate(self, cell: Cell) -> tuple[float | None, str]:
        order = cell.nodes**2 * -math.log(cell.threshold) / cell.alpha
        if math.isinf(order):
            return None, f"{_ORDER}. It overflows here"
        return order, _ORDER

    def disturbing_senders(self, cell: Cell) -> int:
        return min(cell.nodes, 4)  # a misfire moves both neighbours of its sender

    def recovery_cycles(self, cell: Cell, most: int) -> int:
        angles = 2 * np.pi * np.arange(1, cell.nodes) / cell.nodes
        decay = np.abs(1 - cell.alpha + cell.alpha * np.cos(angles))
        # Each neighbour moves alpha/2 of a slot towards the silent node. These are the gaps' modes.
        modes = 2 * cell.alpha / cell.nodes**2 * np.abs(np.sin(angles) * np.sin(angles / 2))
        cycles = 0
        while modes.sum() > cell.threshold / 2 and cycles < most:
            modes *= decay
            cycles += 1
        return cycles
