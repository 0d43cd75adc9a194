"""One object for each algorithm, with all that the models know of it."""

from desync_hil.model.algorithms.algorithm import Algorithm
from desync_hil.model.algorithms.desync import Desync
from desync_hil.model.algorithms.pco import Pco
from desync_hil.model.cell import Cell

_BY_NAME: dict[str, Algorithm] = {"desync": Desync(), "pco": Pco()}


def algorithm_of(cell: Cell) -> Algorithm:
    return _BY_NAME[cell.algorithm]
