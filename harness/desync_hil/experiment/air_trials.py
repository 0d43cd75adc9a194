"""Trials of firmware that does not speak our protocol, from the base station's timestamps.

A trial begins at a mix: the last frame of `mix_type` if there is one, and otherwise the last thing
that the test's `mix` did to the nodes. Every frame from then on counts, even if `mix` goes on to
wait or to listen. It ends when all nodes have converged, at the deadline, when a node has fallen
silent, or when the nodes mix themselves again.
"""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile, takewhile

from desync_hil.analysis.convergence import AirCount
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.errors import DesyncHilError, InputError
from desync_hil.experiment.air_reader import AirReader, Fire, MixStep
from desync_hil.experiment.listener import AirEvent
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.ring import Ring
from desync_hil.experiment.trial import Sample, Trial, deadline, with_fires
from desync_hil.model import forecast
from desync_hil.model.cell import GOOD_RUN, AirNoise
from desync_hil.rack.events import names

_MIXES = 5  # in a row that are of no use, before the test is ended
_CHANCE_MATCH = 1e-3  # that a true mix leaves every phase so near its old one that it seems missed
_STALE = 0.005  # periods
_SILENT_CHANCE = 1e-12
_SETTLED_PERIODS = 600  # for which nodes that mix themselves may go on after the deadline
_FIRINGS_WITHOUT_MODEL = 1000
_OWN_MODEL_SDS = 16  # an exponential tail passes this once in ten million times

_Signs = list[Fire | MixStep]


def last_firing(subject: Observation, noise: AirNoise) -> int:
    """The deadline of a trial. Raises InputError if our model is to judge and cannot."""
    if subject.own_model:
        mean, sd = subject.own_model
        return math.ceil(mean + _OWN_MODEL_SDS * sd) + 2 * GOOD_RUN
    return deadline(forecast(subject.cell, noise)) if subject.is_judged else _FIRINGS_WITHOUT_MODEL


@dataclass
class AirTrials:
    """Runs the trials of one observed cell."""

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
    _unread: _Signs = field(default_factory=list)  # these may hold the nodes' next mix
    _has_run: bool = False  # whether a trial has, which shows that the test describes them rightly

    def trial(self) -> Trial:
        ring = Ring(self.noise.apart, self.motes, self.subject.whose)
        while True:
            fires = self._first_fires()
            order = [fire.source for fire in fires]
            reason = ring.why_mix_again(order, self._count(fires).start)
            if not reason:
                trial, self._has_run = self._follow(fires, tuple(ring.passed_over)), True
                return trial
            self.void(f"{self.subject.cell}: {reason}")

    def _count(self, fires: list[Fire]) -> AirCount:
        count = AirCount(self.subject.cell, self.motes)
        for fire in fires:
            count.add(fire.time, fire.source)
        return count

    def _first_fires(self) -> list[Fire]:
        """Mix the nodes, and return their fires of the next two periods or so."""
        cell = self.subject.cell
        for _ in range(_MIXES):
            earlier, during, fires = map(_fires, self._mixed())
            before = {fire.source: fire.time for fire in earlier}
            if is_slow := len(during) > 2 * cell.nodes:
                self.void(f"{cell}: the mix took over two periods")
            elif self._was_missed(before, fires):
                self.void(f"{cell}: the nodes kept their phases, so they missed the mix")
            else:
                return self._fresh(before, fires)
        if is_slow:
            raise InputError(
                f"{cell}: the mix is too slow, as {len(during)} fires came between its first step "
                "and its last. The model has all nodes start afresh at once, so mix by one "
                "broadcast, or by a serial message to each. `mix_type` can say which step mixes."
            )
        raise self._error(
            Sign.FAILED_MIX,
            f"{cell}: the nodes kept their phases through {_MIXES} mixes in a row.",
            "Check that the mix is what the firmware expects, and that each node then draws a new "
            f"phase.{self.reader.why_broadcasts_miss()}",
        )

    def _error(self, sign: Sign, seen: str, hint: str) -> DesyncHilError:
        """Nodes that send, but not as the test says, may only have been described wrongly."""
        if self.reader.has_heard_anything and not self._has_run:
            return InputError(f"{seen} {hint}")
        return Suspicion(sign, self.subject.whose, seen, self.motes, text=f"{seen} {hint}")

    def skip(self, trials: int) -> None:
        """Get past the mixes of so many stored trials.

        A resumed test boots and seeds everything as before, and would draw those mixes again.
        """
        self.rng.seed(f"{self.rng.random()} {trials}")
        for _ in range(trials):
            self._mixed()

    def _read(self, seconds: float) -> _Signs:
        return self.reader.read(self.hear(seconds))

    def _mixed(self) -> tuple[_Signs, _Signs, _Signs]:
        """What came before the next mix, from its first step to its last, and afterwards."""
        period = self.subject.cell.period
        earlier: _Signs = []
        signs, self._unread = self._unread, []
        if self.mix:
            # At a random moment, so that the old phases say nothing about the new ones.
            earlier = self._read((1 + self.rng.random()) * period)
            self.mix()
            signs = self._read(0)
            if self.subject.mix_type is None and not _has_mix(signs):
                return earlier, signs, self._read(2 * period)  # it has means of its own
        signs = self._until_mix(signs)
        for _ in range(3):  # its message may be repeated, or passed on
            signs += (more := self._read(2 * period))
            if not _has_mix(more):
                break
        steps = [index for index, sign in enumerate(signs) if isinstance(sign, MixStep)]
        first, last = steps[0], steps[-1]
        return earlier + signs[:first], signs[first:last], signs[last:]

    def _until_mix(self, signs: _Signs) -> _Signs:
        """Listen until a mix is among them. Returns those of the last two periods."""
        cell, waited, sources = self.subject.cell, 0, set[int]()
        most = last_firing(self.subject, self.noise) + _SETTLED_PERIODS
        earlier: _Signs = []
        while not _has_mix(signs):
            sources.update(fire.source for fire in _fires(signs))
            if waited > self._patience:
                self._require_fires(sources, waited)
            if waited > (self._patience if self.mix else most):
                raise self._error(
                    Sign.FAILED_MIX,
                    f"{cell}: the base station heard no mix, of type {self.subject.mix_type}, in "
                    f"{waited * cell.period:g} s.",
                    self.reader.heard_instead("mix_type"),
                )
            earlier, signs, waited = signs, self._read(cell.period), waited + 1
        return earlier + signs

    @property
    def _patience(self) -> int:
        """For so many periods in a row, no listener loses a node's fires by chance."""
        loss = max(self.noise.listener_loss(self.subject.cell.nodes), 0.01)
        return GOOD_RUN + math.ceil(math.log(_SILENT_CHANCE, loss))

    def _follow(self, fires: list[Fire], passed_over: tuple[tuple[float, ...], ...]) -> Trial:
        cell, last = self.subject.cell, last_firing(self.subject, self.noise)
        count = AirCount(cell, self.motes)
        began = now = fires[0].time if fires else 0.0
        latest = dict.fromkeys(self.motes, began)
        ended_at, is_cut_short = math.inf, False
        while True:
            for fire in fires:
                count.add(fire.time, fire.source)
                latest[fire.source] = fire.time
            now = max(now, *latest.values())
            silent = [id for id, at in latest.items() if now - at > self._patience * cell.period]
            if None not in count.k.values() or max(count.firings.values()) > last:
                ended_at = min(ended_at, now)
            # A node that has missed its last fires has yet to show that it is alive.
            if silent or is_cut_short or min(latest.values()) > ended_at - 2 * cell.period:
                break
            self._unread, now = self._read(cell.period), now + cell.period
            fires = _fires(takewhile(lambda sign: isinstance(sign, Fire), self._unread))
            is_cut_short = _has_mix(self._unread)
        self._require_fires({id for id, times in count.fires.items() if times}, self._patience)
        sample = self._sample(count, last, silent, is_cut_short and ended_at == math.inf)
        sample = replace(sample, passed_over=passed_over)
        origin = min(times[0] for times in count.fires.values() if times)
        times = {id: [round(at - origin, 5) for at in each] for id, each in count.fires.items()}
        return with_fires(Setup.of(cell), [sample], now - began, times)

    def _sample(self, count: AirCount, last: int, silent: list[int], is_cut_short: bool) -> Sample:
        waited = min(last, max(*count.firings.values(), GOOD_RUN))
        cut_short = [id for id, k in count.k.items() if k is None and is_cut_short]
        k = tuple(count.least_k(id) if id in cut_short else count.k[id] for id in self.motes)
        return Sample(
            threshold=self.subject.cell.threshold,
            deadline=waited,
            motes=tuple(self.motes),
            k=k,
            k_in_log=k,
            start=count.start,
            silent=tuple(silent),
            cut_short=tuple(cut_short),
        )

    def _require_fires(self, sources: set[int], periods: int) -> None:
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
        """A fire from just before the mix can still be on its way."""
        return list(dropwhile(lambda fire: self._moved(before, fire) < _STALE, fires))

    def _was_missed(self, before: dict[int, float], fires: list[Fire]) -> bool:
        firsts = {fire.source: fire for fire in reversed(fires) if fire.source in before}
        if len(firsts) < max(2, len(self.motes) // 2):
            return False
        near = _CHANCE_MATCH ** (1 / len(firsts)) / 2
        return all(self._moved(before, fire) < near for fire in firsts.values())

    def _moved(self, before: dict[int, float], fire: Fire) -> float:
        """How far a fire is from its node's old phase, in periods."""
        if fire.source not in before:
            return math.inf
        return abs(math.remainder((fire.time - before[fire.source]) / self.subject.cell.period, 1))


def _fires(signs: Iterable[Fire | MixStep]) -> list[Fire]:
    return [sign for sign in signs if isinstance(sign, Fire)]


def _has_mix(signs: _Signs) -> bool:
    return any(isinstance(sign, MixStep) for sign in signs)
