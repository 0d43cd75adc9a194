"""What the nodes are told for a trial. Cells that differ only in threshold share one."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from desync_hil.errors import InputError
from desync_hil.model import Cell
from desync_hil.wire import settings as wire


class Setup(NamedTuple):
    algorithm: str
    nodes: int
    alpha: float
    period: float = 1.0

    @classmethod
    def of(cls, cell: Cell) -> Self:
        return cls(cell.algorithm, cell.nodes, cell.alpha, cell.period)

    @property
    def slot(self) -> float:
        """A node's fair share of the period, T/W, in seconds."""
        return self.period / self.nodes

    def cell(self, threshold: float) -> Cell:
        return Cell(self.algorithm, self.nodes, self.alpha, threshold, self.period)

    def __str__(self) -> str:
        return str(self.cell(0.25)).replace("-b0.25", "")

    def settings(self, idle: wire.Settings, thresholds: Sequence[float]) -> wire.Settings:
        """A mote's idle settings, with this setup's filled in."""
        coded = [round(threshold * wire.THRESHOLD_ONE) for threshold in thresholds]
        return idle._replace(
            algorithm=wire.ALGORITHMS.index(self.algorithm),
            nodes=self.nodes,
            alpha=round(self.alpha * wire.ALPHA_ONE),
            period_us=round(self.period * 1e6),
            thresholds=(*coded, *[0] * (wire.THRESHOLDS - len(coded))),
        )


def check_runnable(cell: Cell) -> None:
    """Refuse a cell that the wire protocol cannot carry."""
    shortest, longest = cell.nodes * wire.SLOT_MIN_US / 1e6, wire.PERIOD_MAX_US / 1e6
    if not shortest <= cell.period <= longest:
        raise InputError(f"{cell}: motes take a period from {shortest:g} to {longest:g} s")
    for name, value, one, limit in (
        ("alpha", cell.alpha, wire.ALPHA_ONE, 1.0),
        ("threshold", cell.threshold, wire.THRESHOLD_ONE, 0.5),
    ):
        coded = round(value * one) / one
        if abs(coded - value) > 0.005 * value or coded >= limit:
            raise InputError(f"{cell}: motes take {name} in steps of {1 / one:.5f}; round it")
