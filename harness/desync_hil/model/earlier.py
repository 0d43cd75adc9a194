"""The two earlier estimates that the paper compares itself with (its equations 3 and 5)."""

import math

from desync_hil.model.cell import Cell
from desync_hil.model.prediction import Prediction

_ORDER = (
    "Equation 3, W² ln(1/b) / α: a conjectured order of growth for DESYNC without noise. "
    "Its constant is unknown and taken as 1, so it compares cells but is no count of cycles"
)
_BOUND = "Equation 5: a lower bound on the cycles of PCO without noise"


def earlier_estimate(cell: Cell) -> Prediction:
    """Equation 3 for DESYNC, or equation 5 for PCO. Neither is fit to be a gate."""
    mean, note = _desync_order(cell) if cell.algorithm == "desync" else _pco_bound(cell)
    return Prediction("earlier", mean, note=note)


def _desync_order(cell: Cell) -> tuple[float | None, str]:
    order = cell.nodes**2 * -math.log(cell.threshold) / cell.alpha
    if math.isinf(order):
        return None, f"{_ORDER}. It overflows here"
    return order, _ORDER


def _pco_bound(cell: Cell) -> tuple[float | None, str]:
    alpha, nodes = cell.alpha, cell.nodes
    denominator = math.log1p(-alpha) + math.log(nodes)
    if alpha >= 1 - 1 / nodes or denominator <= 0:
        return None, f"{_BOUND}. It holds only for α below 1 − 1/W, here {1 - 1 / nodes:.4g}"
    # ln(2 + 2/x) for x = α^W (1 − α), in logarithms because x can underflow.
    log_x = nodes * math.log(alpha) + math.log1p(-alpha)
    bracket = math.log(2) + math.log1p(math.exp(log_x)) - log_x
    bound = math.ceil((math.log(cell.threshold) - bracket) / denominator)
    return float(bound), f"{_BOUND}. As printed it is not positive, so it rules nothing out"
