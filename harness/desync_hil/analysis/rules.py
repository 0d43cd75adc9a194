"""The update rules that firmware is held to, with one object for each algorithm.

A cycle runs from a node's firing, `own`, to its next one, and its move is how much longer than the
period it is. Times are in seconds from `own`: `prev` is the last fire before it, and `heard` has
the fires within the cycle. Both rules move a node by α times a span, which is called the pull.

The model has rules of its own, so that a mistake in one cannot hide behind the other.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from desync_hil.analysis.setup import Setup
from desync_hil.model.arrays import Bools, Floats, Ints

#: A fire that is dated less than this before a firing is due may arrive during its back-off.
WAITING_SECONDS = 0.003

_Time = TypeVar("_Time", float, Floats)


class Rule(Protocol):
    name: str
    #: The rule in words, for the author of firmware that breaks it, and its number in the protocol.
    hint: str
    requirement: str
    needs_prev: bool
    only_delays: bool
    #: By how much firmware may round the listening interval, if the rule has one.
    interval_allowance_seconds: float

    def move(self, setup: Setup, prev: float | None, heard: Sequence[float]) -> float:
        """The move that the rule calls for."""

    def allowed_moves(self, setup: Setup, prev: float | None, fire: float) -> list[float]:
        """Each move that the protocol allows in a cycle with one fire. Empty if it allows any."""

    def pull(
        self, setup: Setup, prev: float | None, heard: Sequence[float], margin: float
    ) -> float:
        """Return the pull in one cycle.

        It is 0 if the move is not α times one span, or might not be with times `margin` off.
        """

    def pulls(
        self, setup: Setup, times: Floats, own: Ints, end: Ints, margin: float
    ) -> tuple[Floats, Bools]:
        """The pull in each of many cycles, and whether it accounts for the whole move.

        `times` has every fire of a trial in order, and a cycle runs from place `own` to `end`.
        Fires that are within `margin` of each other may have swapped places. A rule that
        `only_delays` leaves a node alone whose pull is below 0.
        """

    def shows_period(
        self, setup: Setup, times: Floats, own: Ints, end: Ints, margin: float
    ) -> Bools:
        """The cycles that give the period, even if the nodes date fires up to `margin` late."""

    def wrong_pulls(self, times: Floats, own: Ints, end: Ints) -> list[Floats]:
        """The pulls for each usual way of taking the wrong fire for a neighbour."""


class Desync:
    name = "desync"
    hint = (
        "DESYNC moves once a cycle, by α times the way to the midpoint of its two nearest "
        "neighbours: the last fire before its own, and the first one after. With no `prev` it "
        "stays put, and a mix forgets `prev`."
    )
    requirement = "A1"
    needs_prev = True
    only_delays = False
    interval_allowance_seconds = 0.0

    def move(self, setup: Setup, prev: float | None, heard: Sequence[float]) -> float:
        return setup.alpha * self.pull(setup, prev, heard, 0)

    def allowed_moves(self, setup: Setup, prev: float | None, fire: float) -> list[float]:
        if fire > setup.period - WAITING_SECONDS:
            return []  # firmware may take so late a fire for no `next`
        return [self.move(setup, prev, [fire])]

    def pull(
        self, setup: Setup, prev: float | None, heard: Sequence[float], margin: float
    ) -> float:
        return 0.0 if prev is None or not heard else self._midpoint(prev, heard[0])

    def pulls(
        self, setup: Setup, times: Floats, own: Ints, end: Ints, margin: float
    ) -> tuple[Floats, Bools]:
        prev, following = times[own - 1] - times[own], times[own + 1] - times[own]
        return self._midpoint(prev, following), np.minimum(-prev, following) > margin

    def shows_period(
        self, setup: Setup, times: Floats, own: Ints, end: Ints, margin: float
    ) -> Bools:
        return self.pulls(setup, times, own, end, margin)[1]

    def wrong_pulls(self, times: Floats, own: Ints, end: Ints) -> list[Floats]:
        """Return the pulls with the second nearest fire, or the farthest, taken on one side."""
        nodes = int(end[0] - own[0])
        places = {(1, 2), (2, 1), (1, nodes - 1), (nodes - 1, 1)} if nodes > 2 else set()
        return [
            self._midpoint(times[np.maximum(own - back, 0)], times[own + on]) - times[own]
            for back, on in places
        ]

    def _midpoint(self, prev: _Time, following: _Time) -> _Time:
        return (prev + following) / 2


class Pco:
    name = "pco"
    hint = "PCO moves on every fire in its listening interval, by α times the way to T/W after it."
    requirement = "A2"
    needs_prev = False
    only_delays = True
    interval_allowance_seconds = 0.2e-3

    def move(self, setup: Setup, prev: float | None, heard: Sequence[float]) -> float:
        due = setup.period
        for fire in heard:
            due = max(due, fire)  # the phase stands at 1 while a node waits for the channel
            due += setup.alpha * max(0, setup.slot - (due - fire))
        return due - setup.period

    def allowed_moves(self, setup: Setup, prev: float | None, fire: float) -> list[float]:
        moves = [self.move(setup, prev, [fire])]
        if 0 < setup.period - fire < WAITING_SECONDS:
            # The fire is dated before the due time, but it may have arrived after that. Then the
            # node may move from phase 1, in place of its phase at the fire's date.
            moves.append(fire + setup.alpha * setup.slot - setup.period)
        return moves

    def pull(
        self, setup: Setup, prev: float | None, heard: Sequence[float], margin: float
    ) -> float:
        lefts = self.times_left(setup, heard, margin)
        if len(lefts) == 1 and margin < lefts[0] < setup.slot - margin:
            return setup.slot - lefts[0]
        return 0.0

    def pulls(
        self, setup: Setup, times: Floats, own: Ints, end: Ints, margin: float
    ) -> tuple[Floats, Bools]:
        opens = times[own] + setup.period - setup.slot  # the listening interval
        pull = times[end - 1] - opens
        return pull, (times[end - 2] <= opens - margin) & (pull < setup.slot - margin)

    def shows_period(
        self, setup: Setup, times: Floats, own: Ints, end: Ints, margin: float
    ) -> Bools:
        """Pick the cycles that nothing moved, as settled nodes that date fires late push each other
        on by that much.
        """
        return times[end] - times[end - 1] > setup.slot + margin

    def wrong_pulls(self, times: Floats, own: Ints, end: Ints) -> list[Floats]:
        return []

    def times_left(self, setup: Setup, heard: Sequence[float], margin: float) -> list[float]:
        """Return the time left until an unmoved node is due, from each fire that may be in its
        listening interval.
        """
        lefts = (setup.period - fire for fire in heard)
        return [left for left in lefts if left < setup.slot + margin]


DESYNC, PCO = Desync(), Pco()
_BY_NAME: dict[str, Rule] = {DESYNC.name: DESYNC, PCO.name: PCO}


def rule_of(setup: Setup) -> Rule:
    return _BY_NAME[setup.algorithm]
