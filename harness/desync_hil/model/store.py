"""Where a layer above may keep simulated samples, as the model itself does no I/O."""

from collections.abc import Callable

from desync_hil.model.arrays import Ints
from desync_hil.model.cell import Cell, Noise


def _compute(cell: Cell, noise: Noise, simulate: Callable[[], Ints]) -> Ints:
    return simulate()


through: Callable[[Cell, Noise, Callable[[], Ints]], Ints] = _compute
