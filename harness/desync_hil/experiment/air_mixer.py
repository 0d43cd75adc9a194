"""Mixes nodes that do not speak our protocol, and finds on the air where their trial begins.

A trial begins at a mix: the last frame of `mix_type` if there is one, and otherwise the last thing
that the test's `mix` did to the nodes. Every frame from then on counts, even if `mix` goes on to
wait or to listen. Nodes that are restarted cannot all start at once, so their trial begins with the
first round in which all of them fire.
"""

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import NamedTuple

from desync_hil.analysis import moves
from desync_hil.analysis.limits import most_events
from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.errors import DesyncHilError, InputError
from desync_hil.experiment.air_ids import BOOT_SECONDS
from desync_hil.experiment.air_reader import AirReader, Fire, MixStep
from desync_hil.experiment.listener import AirEvent
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.trial import deadline
from desync_hil.model import forecast
from desync_hil.model.cell import GOOD_RUN, AirNoise
from desync_hil.rack.events import names

_MIXES = 5  # in a row that are of no use, before the test is ended
_CHANCE_MATCH = 1e-3  # that a true mix leaves every phase so near its old one that it seems missed
_STALE, _CLEAR_JUMP = 0.005, 0.05  # periods
_SILENT_CHANCE = 1e-12
_SETTLED_PERIODS = 600  # for which nodes that mix themselves may go on after the deadline
_FIRINGS_WITHOUT_MODEL = 1000
_OWN_MODEL_SDS = 16  # an exponential tail passes this once in ten million times

_Signs = list[Fire | MixStep]


class Start(NamedTuple):
    fires: list[Fire]  # of the first two periods or so
    began: float  # when the nodes were mixed
    has_kept: Mapping[int, bool]  # as in Watched


def last_firing(subject: Observation, noise: AirNoise) -> int:
    """Return a trial's deadline. Raises InputError if our model is to judge and cannot."""
    if subject.own_model:
        mean, sd = subject.own_model
        return math.ceil(mean + _OWN_MODEL_SDS * sd) + 2 * GOOD_RUN
    return deadline(forecast(subject.cell, noise)) if subject.is_judged else _FIRINGS_WITHOUT_MODEL


@dataclass
class AirMixer:
    """Reads the fires of one observed cell's nodes, and starts each of their trials."""

    subject: Observation
    noise: AirNoise  # the subject's, in the air as it is known
    motes: Sequence[int]
    reader: AirReader
    mix: Callable[[], object] | None  # None if the nodes mix themselves
    #: Lets so many seconds pass, and gives all that has happened since its last call.
    hear: Callable[[float], list[AirEvent]]
    void: Callable[[str], None]  # is told why a mix has to be repeated
    rng: random.Random
    #: Why the nodes may all have one id, if they may.
    id_problem: str = ""
    recent: list[Fire] = field(default_factory=list)  # of the last few periods that were read
    unread: _Signs = field(default_factory=list)  # these may hold the nodes' next mix
    has_run: bool = False  # whether a trial has, which shows that the test describes them rightly
    _has_mixed: bool = False  # whether most nodes have been seen to take a mix

    def start(self) -> Start:
        """Give the nodes new phases, and return their first fires."""
        if self.subject.restarts:
            return self._restart()
        return self._mix_until_taken()

    def _restart(self) -> Start:
        """Restart the nodes, and wait for the first round in which every one of them fires."""
        assert self.mix
        cell = self.subject.cell
        self.mix()
        self.read(0)
        fires: list[Fire] = []
        for _ in range(self.patience + round(BOOT_SECONDS / cell.period)):
            fires += fires_in(self.read(cell.period))
            for first in range(len(fires) - cell.nodes + 1):
                if len({fire.source for fire in fires[first : first + cell.nodes]}) == cell.nodes:
                    fires = fires[first:] + fires_in(self.read(cell.period))
                    return Start(fires, fires[0].time, {})
        return Start(fires, fires[0].time if fires else 0.0, {})

    def _mix_until_taken(self) -> Start:
        """Mix the nodes until they take it."""
        cell = self.subject.cell
        for _ in range(_MIXES):
            earlier, steps, later = self._mixed()
            # What the test did over two periods before its last step must have been no mix.
            is_long = len(fires_in(steps)) > 2 * cell.nodes
            while len(fires_in(steps)) > 2 * cell.nodes or fires_in(steps[:1]):
                earlier.append(steps.pop(0))
            before, fires = {fire.source: fire.time for fire in fires_in(earlier)}, fires_in(later)
            jumps = self._jumps(earlier, steps, later)
            has_kept = {mote: moves.is_same_phase(self.noise, jumps[mote]) for mote in jumps}
            is_slow = is_long and not self._have_all_jumped(has_kept)
            if is_slow:
                self.void(f"{cell}: the mix took over two periods")
            elif self._was_missed(before, fires, jumps):
                self.void(f"{cell}: the nodes kept their phases, so they missed the mix")
            else:
                moved = [jump for jump in jumps.values() if jump > _CLEAR_JUMP * cell.period]
                self._has_mixed |= len(moved) >= len(self.motes) / 2
                fires = self._fresh(before, fires)
                began = min((sign.time for sign in [*steps[-1:], *fires[:1]]), default=0.0)
                return Start(fires, began, {} if is_long else has_kept)
        if is_slow:
            raise InputError(
                f"{cell}: the mix is too slow, as some nodes drew no new phase in the two periods "
                "before its last step. The model has all nodes start afresh at once, so mix by one "
                "broadcast, or by a serial message to each. `mix_type` can say which step mixes. "
                'In place of resetting the nodes, pass mix="restart".'
            )
        raise self._error(
            Sign.FAILED_MIX,
            f"{cell}: the nodes kept their phases through {_MIXES} mixes in a row.",
            "Check that the mix is what the firmware expects, and that each node then draws a new "
            f'phase. If it has no mix message, pass mix="restart".'
            f"{self.reader.why_broadcasts_miss()}",
        )

    def _jumps(self, earlier: _Signs, steps: _Signs, later: _Signs) -> dict[int, float]:
        """Return how far the steps of a mix have put each node from its old phase, in seconds."""
        if not steps:
            return {}
        fires = _by_mote(self.motes, fires_in([*earlier, *steps, *later]))
        return moves.jumps(self.subject.cell, fires, steps[0].time, steps[-1].time)

    def _have_all_jumped(self, has_kept: Mapping[int, bool]) -> bool:
        """Whether the nodes have drawn new phases. A few may have drawn their old one again, but no
        more than in 49 mixes of 50.
        """
        chance = min(moves.chance_of_same_phase(self.subject.cell, self.noise), 0.25)
        most_kept = most_events(len(has_kept), chance, 0.02)
        return len(has_kept) > len(self.motes) / 2 and sum(has_kept.values()) <= most_kept

    def _error(self, sign: Sign, seen: str, hint: str) -> DesyncHilError:
        """Return a suspicion, or an InputError if the nodes send but have never done as the test
        says, since the test may only have described them wrongly.
        """
        has_worked = self.has_run
        if sign is Sign.FAILED_MIX and self.mix:
            has_worked = self._has_mixed
        if self.reader.has_heard_anything and not has_worked:
            return InputError(f"{seen} {hint}")
        return Suspicion(sign, self.subject.whose, seen, self.motes, text=f"{seen} {hint}")

    def skip(self, trials: int) -> None:
        """Get past the mixes of so many stored trials.

        A resumed test boots and seeds everything as before, and would draw those mixes again.
        """
        self.rng.seed(f"{self.rng.random()} {trials}")
        for _ in range(0 if self.subject.restarts else trials):
            self._mixed()

    def read(self, seconds: float) -> _Signs:
        """Let so many seconds pass, and return the fires and mixes since the last call."""
        signs = self.reader.read(self.hear(seconds))
        self.recent = (self.recent + fires_in(signs))[-3 * len(self.motes) :]
        return signs

    def _mixed(self) -> tuple[_Signs, _Signs, _Signs]:
        """Return what came before the next mix, during its steps, and afterwards."""
        period = self.subject.cell.period
        earlier: _Signs = []
        signs, self.unread = self.unread, []
        if self.mix:
            # At a random moment, so that the old phases say nothing about the new ones.
            self.read((1 + self.rng.random()) * period)
            earlier = [*self.recent]
            self.mix()
            signs = self.read(0)
            if self.subject.mix_type is None and not has_mix(signs):
                return earlier, signs, self.read(2 * period)  # it has means of its own
        signs = self._until_mix(signs)
        for _ in range(3):  # its message may be repeated, or passed on
            more = self.read(2 * period)
            signs += more
            if not has_mix(more):
                break
        steps = [index for index, sign in enumerate(signs) if isinstance(sign, MixStep)]
        first, last = steps[0], steps[-1]
        return earlier + signs[:first], signs[first : last + 1], signs[last + 1 :]

    def _until_mix(self, signs: _Signs) -> _Signs:
        """Listen until a mix is among the signs, and return those of the last two periods."""
        cell, waited, sources = self.subject.cell, 0, set[int]()
        most = last_firing(self.subject, self.noise) + _SETTLED_PERIODS
        earlier: _Signs = []
        while not has_mix(signs):
            sources.update(fire.source for fire in fires_in(signs))
            if waited > self.patience:
                self.require_fires(sources, waited)
            if waited > (self.patience if self.mix else most):
                raise self._error(
                    Sign.FAILED_MIX,
                    f"{cell}: the base station heard no mix, of type {self.subject.mix_type}, in "
                    f"{waited * cell.period:g} s.",
                    self.reader.heard_instead("mix_type"),
                )
            earlier, signs, waited = signs, self.read(cell.period), waited + 1
        return earlier + signs

    @property
    def patience(self) -> int:
        """The number of periods in a row for which no listener loses a node's fires by chance."""
        loss = max(self.noise.listener_loss(self.subject.cell.nodes), 0.01)
        return GOOD_RUN + math.ceil(math.log(_SILENT_CHANCE, loss))

    def require_fires(self, sources: set[int], periods: int) -> None:
        """Raise if these are no nodes at all, or if all nodes seem to share one id."""
        cell, kind = self.subject.cell, self.subject.fire_type
        if self.id_problem and len(sources | self.reader.strangers) == 1:
            raise InputError(f"{cell}: all fires came with the same id. {self.id_problem}")
        if not sources:
            what = "no fire" if kind is None else f"no fire, of type {kind},"
            raise self._error(
                Sign.STOPPED_NODE,
                f"{cell}: the base station heard {what} from {names(self.motes)} in "
                f"{periods * cell.period:g} s.",
                self.reader.why_no_fire(),
            )

    def _fresh(self, before: dict[int, float], fires: list[Fire]) -> list[Fire]:
        """Drop the first fires that have their old phase, as they were on their way at the mix."""
        return list(dropwhile(lambda fire: self._moved(before, fire) < _STALE, fires))

    def _was_missed(
        self, before: dict[int, float], fires: list[Fire], jumps: Mapping[int, float]
    ) -> bool:
        """Whether the nodes have missed the mix, and kept their phases.

        Nodes that are still converging move far, so the rule's moves are allowed for too.
        """
        firsts = {fire.source: fire for fire in reversed(fires) if fire.source in before}
        if len(firsts) < max(2, len(self.motes) // 2):
            return False
        near = _CHANCE_MATCH ** (1 / len(firsts)) / 2
        if len(jumps) == len(firsts) and max(jumps.values()) < near * self.subject.cell.period:
            return True
        return all(self._moved(before, fire) < near for fire in firsts.values())

    def _moved(self, before: dict[int, float], fire: Fire) -> float:
        """Return how far a fire is from its node's old phase, in periods."""
        if fire.source not in before:
            return math.inf
        return abs(math.remainder((fire.time - before[fire.source]) / self.subject.cell.period, 1))


def fires_in(signs: Iterable[Fire | MixStep]) -> list[Fire]:
    return [sign for sign in signs if isinstance(sign, Fire)]


def _by_mote(motes: Sequence[int], fires: Sequence[Fire]) -> dict[int, list[float]]:
    return {mote: [fire.time for fire in fires if fire.source == mote] for mote in motes}


def has_mix(signs: _Signs) -> bool:
    return any(isinstance(sign, MixStep) for sign in signs)
