"""PCO: a fire delays every node that is due within one slot of it."""

import math
import sys

import numpy as np

from desync_hil.model.algorithms.algorithm import Firings
from desync_hil.model.algorithms.search import (
    SEARCH_LIMIT,
    START_VARIANCE,
    TOO_FAR,
    Undefined,
    endless,
    first_holding,
    nearest,
)
from desync_hil.model.arrays import Floats
from desync_hil.model.cell import Cell

_BOUND = "Equation 5: a lower bound on the cycles of PCO without noise"


class Pco:
    proposition = 2
    earlier_is_order = False

    def update(self, cell: Cell, firings: Firings, due: Floats, pending: Floats) -> None:
        # With phase = 1 - (due - heard), the rule delays a node by alpha times what it lacks of
        # a full slot after the fire.
        moved = (1 - cell.alpha) * due
        moved += cell.alpha * (firings.heard + 1 / cell.nodes)
        np.fmax(due, moved, out=due)

    def closed_form(self, cell: Cell, sigma: float, target: float) -> tuple[int, str | None]:
        alpha, nodes = cell.alpha, cell.nodes
        if 1 - alpha == 1:
            raise Undefined(TOO_FAR)
        floor = sigma * (1 - alpha) / math.sqrt(alpha * (2 - alpha))

        def sd(updates: int) -> float:
            left = (1 - alpha) ** (2 * updates)
            return math.sqrt(left * START_VARIANCE + (1 - left) * floor**2)

        note = None
        if floor**2 >= START_VARIANCE:
            updates = 1
            note = (
                "Proposition 2 cannot reach its target: "
                "the noise makes σ grow from the first update"
            )
        elif target <= floor:
            raise Undefined(endless(floor, target))
        else:
            updates = nearest(sd, first_holding(lambda n: sd(n) <= target), target)

        # Every term is positive, so the sum passes `updates` once.
        expected = 1 - 1 / nodes
        for k in range(2, SEARCH_LIMIT):
            spread = max(nodes * sd(k) * math.sqrt(2), sys.float_info.min)
            before = expected
            expected += math.erf((nodes // 2 + 1) / spread) - math.erf(1 / spread) / 2
            if expected >= updates:
                if k > 2 and updates - before <= expected - updates:
                    return k - 1, note
                return k, note
        raise Undefined(TOO_FAR)

    def earlier_estimate(self, cell: Cell) -> tuple[float | None, str]:
        alpha, nodes = cell.alpha, cell.nodes
        denominator = math.log1p(-alpha) + math.log(nodes)
        if alpha >= 1 - 1 / nodes or denominator <= 0:
            return None, f"{_BOUND}. It holds only for α below 1 − 1/W, here {1 - 1 / nodes:.4g}"
        # ln(2 + 2/x) for x = α^W (1 − α), in logarithms because x can underflow.
        log_x = nodes * math.log(alpha) + math.log1p(-alpha)
        bracket = math.log(2) + math.log1p(math.exp(log_x)) - log_x
        bound = math.ceil((math.log(cell.threshold) - bracket) / denominator)
        return float(bound), f"{_BOUND}. As printed it is not positive, so it rules nothing out"

    def disturbing_senders(self, cell: Cell) -> int:
        return 1

    def recovery_cycles(self, cell: Cell, most: int) -> int:
        return 0  # settled nodes hardly push each other, so a lost push moves nobody
