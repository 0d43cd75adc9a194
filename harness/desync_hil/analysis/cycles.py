"""A recording as the base station heard it: fires in order, and each node's cycles."""

from collections.abc import Iterable
from dataclasses import dataclass

from desync_hil.analysis.moment import Finding
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.wire.messages import Firing


@dataclass(frozen=True)
class Fire:
    mote: int
    number: int
    at: float  # its SFD, in the base station's seconds
    logged: Firing | None


@dataclass(frozen=True)
class Cycle:
    """One cycle of a node, from one of its fires to the next."""

    prev: Fire | None  # the last fire before `own`
    own: Fire
    between: list[Fire]
    end: Fire
    knows_prev: bool  # node and base station agree on what came before `own`
    recording: Recording

    @property
    def move(self) -> float:
        """The node's move, which is the cycle's length less the period, in seconds."""
        return self.end.at - self.own.at - self.setup.period

    @property
    def setup(self) -> Setup:
        return self.recording.setup

    @property
    def prev_time(self) -> float | None:
        """The time of `prev` in seconds from `own`, which is how the rules take it."""
        return self.prev.at - self.own.at if self.prev else None

    @property
    def heard_times(self) -> list[float]:
        return [fire.at - self.own.at for fire in self.between]

    def expected_move(self, alpha: float | None = None) -> float:
        """Return the move that the rule calls for, by default with the α that was asked for."""
        setup = self.setup if alpha is None else self.setup._replace(alpha=alpha)
        return rule_of(setup).move(setup, self.prev_time, self.heard_times)

    def pull(self, margin: float) -> float:
        """The move that α = 1 would give. It is 0 where the move is not α times some such span."""
        if self.is_late:
            return 0.0
        return rule_of(self.setup).pull(self.setup, self.prev_time, self.heard_times, margin)

    @property
    def miscount(self) -> int | None:
        """How many more fires the node heard in this cycle than the base station did."""
        return self.end.logged.fires_heard - len(self.between) if self.end.logged else None

    @property
    def is_late(self) -> bool:
        """Whether the firing that ends the cycle had to wait for the channel."""
        return bool(self.end.logged and self.end.logged.deferred)

    def finding(self, what: str = "") -> Finding:
        """Names this cycle, and then says what is wrong with it."""
        moment = self.recording.moment(self.own.mote, self.own.number, self.end.number)
        return Finding(f"{self}{what}", moment)

    def __str__(self) -> str:
        return f"mote {self.own.mote} after firing {self.own.number} of {self.setup}"


def fires_of(recording: Recording) -> list[Fire]:
    fires = []
    for mote, log in recording.nodes.items():
        logged = {firing.number: firing for firing in log.firings}
        number = 0
        for at, low_byte in log.heard:
            number += (low_byte - number) % 256
            fires.append(Fire(mote, number, at, logged.get(number)))
    return sorted(fires, key=lambda fire: fire.at)


def cycles_of(recordings: Iterable[Recording]) -> list[Cycle]:
    return [cycle for recording in recordings for cycle in _cycles(recording)]


def usable_cycles(recordings: Iterable[Recording]) -> list[Cycle]:
    """The cycles in which the base station heard all that the rule depends on."""
    return [
        cycle
        for cycle in cycles_of(recordings)
        if cycle.miscount == 0 and (cycle.knows_prev or not rule_of(cycle.setup).needs_prev)
    ]


def _cycles(recording: Recording) -> Iterable[Cycle]:
    """Yield the cycles whose two fires the base station has heard.

    A node's `prev` is known if it counted as many fires before `own` as the base station.
    """
    fires = fires_of(recording)
    latest: dict[int, tuple[int, bool]] = {}  # each node's last fire, and its knows_prev
    for index, fire in enumerate(fires):
        since: int | None = None
        if fire.mote in latest and fires[latest[fire.mote][0]].number == fire.number - 1:
            start, knows_prev = latest[fire.mote]
            prev = fires[start - 1] if start else None
            since = index - start - 1
            yield Cycle(prev, fires[start], fires[start + 1 : index], fire, knows_prev, recording)
        elif fire.number == 1 and recording.mix_time is not None:
            since = index
        agree = fire.logged is not None and fire.logged.fires_heard == since
        latest[fire.mote] = index, agree and (since != 0 or fire.number == 1)
