"""The hook through which `results/model_cache.py` keeps the model's samples on disk."""

from collections.abc import Callable

from desync_hil.model.arrays import Ints
from desync_hil.model.cell import Cell, Noise


def _compute(cell: Cell, noise: Noise, simulate: Callable[[], Ints]) -> Ints:
    return simulate()


through: Callable[[Cell, Noise, Callable[[], Ints]], Ints] = _compute
