"""Virtual time. Each board has its own, and the board furthest behind runs next."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf

# How far a board may run ahead of the others, in seconds. Boards affect each other only
# through the air, and no frame starts sooner than 128 us after its strobe.
SLICE = 100e-6

Turns = list[tuple[float, int]]


class Timeline:
    """One board's clock and coming events. Events cannot be cancelled; stale ones do nothing."""

    __slots__ = ("_index", "_order", "_turns", "events", "horizon", "now", "turn_at")

    def __init__(self, turns: Turns, index: int) -> None:
        self.now = 0.0
        self.horizon = inf  # a running CPU must look up from its work at this time
        self.turn_at = inf  # the entry in `turns` that counts; -inf during the turn
        self.events: list[tuple[float, int, Callable[[], None]]] = []
        self._turns = turns
        self._index = index
        self._order = count()

    def post(self, when: float, action: Callable[[], None]) -> None:
        heappush(self.events, (when, next(self._order), action))
        if when < self.horizon:
            self.horizon = when
        if when < self.turn_at:
            self.book_turn(when)

    def book_turn(self, when: float) -> None:
        self.turn_at = when
        heappush(self._turns, (when, self._index))

    def run_due(self) -> None:
        events = self.events
        while events and events[0][0] <= self.now:
            heappop(events)[2]()

    def poll_until(self, when: float) -> None:
        """Skip the rounds of a polling loop that could only read the same status again."""
        self.now = max(self.now, min(when, self.horizon))
