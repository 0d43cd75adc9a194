"""What the models ask of an algorithm."""

from typing import NamedTuple, Protocol

from desync_hil.model.arrays import Floats, Ints
from desync_hil.model.cell import Cell


class Firings(NamedTuple):
    """The latest firing of each simulated network. Times are in periods, and NaN is "none"."""

    sender: Ints  # its place in a flattened array of nodes × trials
    own: Floats
    prev: Floats  # the last firing that the sender had heard
    heard: Floats  # when the other nodes date it: all alike, or nodes × trials


class Algorithm(Protocol):
    #: The number of the paper's proposition that gives its closed form.
    proposition: int
    #: Whether its earlier estimate is only an order of growth, with an unknown constant.
    earlier_is_order: bool

    def update(self, cell: Cell, firings: Firings, due: Floats, pending: Floats) -> None:
        """The update rule. It changes when each node is `due`, and may keep state in `pending`."""

    def closed_form(self, cell: Cell, sigma: float, target: float) -> tuple[int, str | None]:
        """Return the count of cycles by the paper's proposition and a note, or raise Undefined."""

    def earlier_estimate(self, cell: Cell) -> tuple[float | None, str]:
        """The estimate that the paper compares itself with, and a note on it."""

    def disturbing_senders(self, cell: Cell) -> int:
        """How many nodes can spoil one gap of a settled network by a misfire."""

    def recovery_cycles(self, cell: Cell, most: int) -> int:
        """Count the cycles after one misfire in a settled network until no gap is off by half the
        threshold.
        """
