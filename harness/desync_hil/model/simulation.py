"""Many independent networks, advanced together one firing at a time.

Times are in periods. State is laid out nodes × trials, so that work across the nodes of a
trial runs along whole rows. NaN stands for "none": a firing that nobody heard, no `prev`,
no update pending. It fails every comparison, which is the behaviour wanted in each case.
"""

import math

import numpy as np
from numpy.typing import NDArray

from desync_hil.errors import InputError
from desync_hil.model.algorithms import algorithm_of
from desync_hil.model.algorithms.algorithm import Firings
from desync_hil.model.arrays import Floats, Ints
from desync_hil.model.cell import GOOD_RUN, Cell, Noise

# A wait for the channel costs the back-off that was lost, and the pause before the next.
WAIT_SECONDS = (0.7e-3, 1.9e-3)


class Networks:
    """Networks just after a mix, whose nodes first fire at `first` (nodes × trials)."""

    _PER_TRIAL: tuple[str, ...] = (
        "_due",
        "_pending",
        "_fired",
        "_last_bad",
        "_now",
        "_latest",
        "_sender",
        "_latest_other",
        "_latest_by_node",
    )

    def __init__(
        self, cell: Cell, noise: Noise, first: Floats, rng: np.random.Generator | None = None
    ) -> None:
        """Set up the networks. `rng` draws the waits and the losses of single receivers."""
        self._rng = rng or np.random.default_rng(0)
        self._cell, self._noise = cell, noise
        self._algorithm = algorithm_of(cell)
        self._ids = np.arange(cell.nodes, dtype=np.uint8)[:, None]
        trials = first.shape[1]
        self._due = first.copy()
        self._pending = np.full(first.shape, np.nan)  # for the algorithm's own use
        self._fired = np.zeros(first.shape, np.int64)
        self._last_bad = np.zeros(first.shape, np.int64)  # frozen once the node has reported
        self._now = np.zeros(trials)
        # The latest firing heard, its sender, and the latest heard from any other sender.
        self._latest = np.full(trials, np.nan)
        self._sender = np.zeros(trials, np.uint8)
        self._latest_other = np.full(trials, np.nan)
        # Those three serve while all nodes hear alike, which is much quicker. Otherwise these do.
        self._link_loss = _link_losses(cell, noise)
        self._hears_alike = not self._link_loss[: cell.nodes].any()
        self._latest_by_node = np.full((0 if self._hears_alike else cell.nodes, trials), np.nan)

    @property
    def reported(self) -> NDArray[np.bool_]:
        """Which nodes have had their run of good firings."""
        return self._fired - self._last_bad >= GOOD_RUN

    @property
    def k(self) -> Ints:
        """The first firing of each node's run of good ones; final where `reported`."""
        return self._last_bad + 1

    def keep(self, trials: NDArray[np.intp]) -> None:
        """Go on with these trials only. One that is listed twice is cloned."""
        for name in self._PER_TRIAL:
            setattr(self, name, getattr(self, name).take(trials, axis=-1))

    def draw_errors(self, rng: np.random.Generator) -> Floats:
        """Timing errors for the next cycle (firings × trials), NaN for a misfire."""
        misfire = self._noise.misfire
        width = math.sqrt(12) * self._noise.sigma(self._cell.period)
        draws = rng.random(self._due.shape)
        # A draw above `misfire` is uniform over what is left, so it serves for the error too.
        errors = (draws - (1 + misfire) / 2) * (width / (1 - misfire))
        errors[draws < misfire] = np.nan
        return errors

    def advance(self, errors: Floats) -> None:
        """Let every network fire once for each row of `errors`."""
        trials = len(self._now)
        columns = np.arange(trials)
        for error in errors:
            earliest = self._due.min(axis=0)
            # Much faster than argmin, which transposes the array.
            node = ((self._due == earliest).view(np.uint8) * self._ids).max(axis=0)
            flat = node.astype(np.int64) * trials + columns
            # A firing that an update moved into the past happens at once.
            own = np.maximum(self._now, earliest, out=self._now)
            if self._noise.busy:
                waits = self._rng.random(trials) < self._noise.busy
                own[waits] += self._rng.uniform(*WAIT_SECONDS, waits.sum()) / self._cell.period
            sent = own + error
            if self._hears_alike:
                prev, heard = self._hear_alike(node, sent), sent
            else:
                prev, heard = self._hear_apart(node, flat, sent)
            self._judge(flat, self._gap(node, own, prev, sent))
            self._update(Firings(flat, own, prev, heard))
            self._due.ravel()[flat] = own + 1

    def first_firings(self, rng: np.random.Generator) -> Floats:
        """Advance until every node has fired, and return when each first did."""
        first = np.full(self._due.shape, np.nan)
        while np.isnan(first).any():
            for error in self.draw_errors(rng):
                self.advance(error[None])
                np.copyto(first, self._now, where=np.isnan(first) & (self._fired > 0))
        return first

    def _gap(self, node: NDArray[np.uint8], own: Floats, prev: Floats, heard: Floats) -> Floats:
        """The gap that decides whether a firing is good."""
        return own - prev

    def _hear_alike(self, node: NDArray[np.uint8], heard: Floats) -> Floats:
        """Record a firing, and return the last one that its sender heard."""
        prev = self._latest.copy()
        np.copyto(prev, self._latest_other, where=node == self._sender)
        audible = ~np.isnan(heard)
        np.copyto(self._latest, heard, where=audible)
        np.copyto(self._sender, node, where=audible)
        np.copyto(self._latest_other, prev, where=audible)
        return prev

    def _hear_apart(
        self, node: NDArray[np.uint8], flat: Ints, sent: Floats
    ) -> tuple[Floats, Floats]:
        """Returns the last firing that the sender heard, and when each node hears this one."""
        prev = self._latest_by_node.ravel()[flat]
        loss = (
            self._link_loss[:-1].take(node, axis=1) if self._noise.links else self._noise.link_loss
        )
        heard = np.where(self._rng.random(self._due.shape, np.float32) < loss, np.nan, sent)
        heard.ravel()[flat] = np.nan
        np.copyto(self._latest_by_node, heard, where=~np.isnan(heard))
        return prev, heard

    def _judge(self, flat: Ints, gap: Floats) -> None:
        fired, last_bad = self._fired.ravel(), self._last_bad.ravel()
        number = fired[flat] + 1
        fired[flat] = number
        good = np.abs(gap - 1 / self._cell.nodes) <= self._cell.threshold
        before = last_bad[flat]
        last_bad[flat] = np.where(good | (number - before > GOOD_RUN), before, number)

    def _update(self, firings: Firings) -> None:
        self._algorithm.update(self._cell, firings, self._due, self._pending)


def _link_losses(cell: Cell, noise: Noise) -> Floats:
    """Return each link's loss, by receiver and then sender. The last receiver is a listener."""
    losses = np.full((cell.nodes + 1, cell.nodes), noise.link_loss)
    for sender, receiver, loss in noise.links:
        if sender >= cell.nodes or receiver > cell.nodes:
            raise InputError(f"{cell} has no link from node {sender} to node {receiver}")
        losses[receiver, sender] = loss
    return losses


class Replayed(Networks):
    """Networks whose first firings were seen, so that PCO's pushes are in those already."""

    def _update(self, firings: Firings) -> None:
        super()._update(firings._replace(heard=np.where(self._fired > 0, firings.heard, np.nan)))


class Overheard(Networks):
    """Networks judged by a listener, who has only the times at which it heard each firing.

    It misses every misfire, as many firings again that the nodes did hear, and what its links lose.
    """

    _PER_TRIAL = (*Networks._PER_TRIAL, "_overheard")

    def __init__(self, cell: Cell, noise: Noise, first: Floats, rng: np.random.Generator) -> None:
        super().__init__(cell, noise, first, rng)
        self._overheard = np.full(first.shape[1], np.nan)

    def _gap(self, node: NDArray[np.uint8], own: Floats, prev: Floats, heard: Floats) -> Floats:
        loss = self._noise.misfire + self._link_loss[-1, node]
        stamp = np.where(self._rng.random(len(heard)) < loss, np.nan, heard)
        gap: Floats = stamp - self._overheard
        np.copyto(self._overheard, stamp, where=~np.isnan(stamp))
        return gap


class ReplayOverheard(Replayed, Overheard):
    """Networks whose first firings a listener has seen, and which it goes on to judge."""
