"""Trials of firmware that does not speak our protocol, from the base station's timestamps.

A trial begins at a mix: the last frame of `mix_type` if there is one, and otherwise the last thing
that the test's `mix` did to the nodes. Every frame from then on counts, even if `mix` goes on to
wait or to listen. Nodes that are restarted cannot all start at once, so their trial begins with the
first round in which all of them fire. A trial ends when all nodes have converged, at the deadline,
when a node has fallen silent, or when the nodes mix themselves again.
"""

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile, takewhile
from typing import NamedTuple

from desync_hil.analysis import moves
from desync_hil.analysis.audit import Audit, Watched, conduct_of, with_long_losses
from desync_hil.analysis.convergence import AirCount
from desync_hil.analysis.limits import most_events
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.errors import DesyncHilError, InputError
from desync_hil.experiment.air_ids import BOOT_SECONDS
from desync_hil.experiment.air_reader import AirReader, Fire, MixStep
from desync_hil.experiment.listener import AirEvent
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.ring import Ring
from desync_hil.experiment.soak import Soak, Soaking
from desync_hil.experiment.trial import Sample, Trial, deadline, with_fires
from desync_hil.model import forecast
from desync_hil.model.cell import GOOD_RUN, AirNoise
from desync_hil.model.replay import handicap
from desync_hil.rack.events import names

_MIXES = 5  # in a row that are of no use, before the test is ended
_CHANCE_MATCH = 1e-3  # that a true mix leaves every phase so near its old one that it seems missed
_STALE, _CLEAR_JUMP = 0.005, 0.05  # periods
_SILENT_CHANCE = 1e-12
_SETTLED_PERIODS = 600  # for which nodes that mix themselves may go on after the deadline
_FIRINGS_WITHOUT_MODEL = 1000
_OWN_MODEL_SDS = 16  # an exponential tail passes this once in ten million times
_LONGEST_FADE_SECONDS = 120
_MOST_FADES = 5  # for which a cell's trials are repeated; after that it is no accident

_Signs = list[Fire | MixStep]


class _Start(NamedTuple):
    fires: list[Fire]  # of the first two periods or so
    began: float  # when the nodes were mixed
    has_kept: Mapping[int, bool]  # as in Watched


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
    may_fade: bool = False  # whether the rack is in a room, where a link can fail for a while
    _fades: int = 0
    _recent: list[Fire] = field(default_factory=list)  # of the last few periods that were read
    _unread: _Signs = field(default_factory=list)  # these may hold the nodes' next mix
    has_run: bool = False  # whether a trial has, which shows that the test describes them rightly
    _has_mixed: bool = False  # whether most nodes have been seen to take a mix

    def trial(self) -> Trial:
        ring = Ring(self.noise.apart, self.motes, self.subject.whose)
        while True:
            start = self._restarted() if self.subject.restarts else self._start()
            order = [fire.source for fire in start.fires]
            reason = ring.why_mix_again(order, self._random_start(self._count(start.fires)))
            if not reason:
                trial, self.has_run = self._follow(start, tuple(ring.passed_over)), True
                reason = self._fade_in(trial)
                if not reason:
                    return trial
            self.void(f"{self.subject.cell}: {reason}")

    def soak(self, has_failed: Callable[[Soak], bool]) -> Soak:
        """Go on watching the nodes. It ends early once `has_failed`."""
        cell = self.subject.cell
        self._read(2 * cell.period)
        origin = self._recent[-1].time if self._recent else 0.0
        patience = self._patience * cell.period
        if self.may_fade:
            patience = max(patience, _LONGEST_FADE_SECONDS)
        soaking = Soaking(cell, self.noise, self.motes, self._read, self.mix is None)
        begun = Soak(self.subject.soak, Audit(may_fade=self.may_fade))
        return soaking.run(begun, origin, patience, has_failed)

    def _count(self, fires: list[Fire]) -> AirCount:
        count = AirCount(self.subject.cell, self.motes)
        for fire in fires:
            count.add(fire.time, fire.source)
        return count

    def _random_start(self, count: AirCount) -> tuple[float, ...]:
        """Return the start that the firmware drew. There is none after a restart, as those phases
        are not the firmware's doing and need not be uniform.
        """
        return () if self.subject.restarts else count.start

    def _restarted(self) -> _Start:
        """Restart the nodes, and wait for the first round in which every one of them fires."""
        assert self.mix
        cell = self.subject.cell
        self.mix()
        self._read(0)
        fires: list[Fire] = []
        for _ in range(self._patience + round(BOOT_SECONDS / cell.period)):
            fires += _fires(self._read(cell.period))
            for first in range(len(fires) - cell.nodes + 1):
                if len({fire.source for fire in fires[first : first + cell.nodes]}) == cell.nodes:
                    fires = fires[first:] + _fires(self._read(cell.period))
                    return _Start(fires, fires[0].time, {})
        return _Start(fires, fires[0].time if fires else 0.0, {})

    def _start(self) -> _Start:
        """Mix the nodes until they take it."""
        cell = self.subject.cell
        for _ in range(_MIXES):
            earlier, steps, later = self._mixed()
            # What the test did over two periods before its last step must have been no mix.
            is_long = len(_fires(steps)) > 2 * cell.nodes
            while len(_fires(steps)) > 2 * cell.nodes or _fires(steps[:1]):
                earlier.append(steps.pop(0))
            before, fires = {fire.source: fire.time for fire in _fires(earlier)}, _fires(later)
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
                return _Start(fires, began, {} if is_long else has_kept)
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
        fires = _by_mote(self.motes, _fires([*earlier, *steps, *later]))
        return moves.jumps(self.subject.cell, fires, steps[0].time, steps[-1].time)

    def _have_all_jumped(self, has_kept: Mapping[int, bool]) -> bool:
        """Whether the nodes have drawn new phases. A few may have drawn their old one again, but no
        more than in 49 mixes of 50.
        """
        chance = min(moves.chance_of_same_phase(self.subject.cell, self.noise), 0.25)
        most_kept = most_events(len(has_kept), chance, 0.02)
        return len(has_kept) > len(self.motes) / 2 and sum(has_kept.values()) <= most_kept

    def _fade_in(self, trial: Trial) -> str:
        """Say what shows that a link faded during the trial, and wait for that to pass."""
        if not self.may_fade or self._fades == _MOST_FADES:
            return ""
        (sample,) = trial.samples
        motes = {*sample.silent, *sample.glued}
        if sample.audit:
            motes |= with_long_losses(sample.audit, follows_rule=not self.subject.is_variant)
        if not 0 < len(motes) <= 2 or not self._comes_back(sample.silent):
            return ""
        self._fades += 1
        self._read(_LONGEST_FADE_SECONDS / 4)
        self._unread = []
        return f"a link of {names(sorted(motes))} may have faded"

    def _comes_back(self, silent: Sequence[int]) -> bool:
        period, unheard = self.subject.cell.period, set(silent)
        for _ in range(math.ceil(_LONGEST_FADE_SECONDS / period)):
            if not unheard:
                break
            unheard -= {fire.source for fire in _fires(self._read(period))}
        return not unheard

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

    def _read(self, seconds: float) -> _Signs:
        signs = self.reader.read(self.hear(seconds))
        self._recent = (self._recent + _fires(signs))[-3 * len(self.motes) :]
        return signs

    def _mixed(self) -> tuple[_Signs, _Signs, _Signs]:
        """What came before the next mix, from its first step to its last, and afterwards."""
        period = self.subject.cell.period
        earlier: _Signs = []
        signs, self._unread = self._unread, []
        if self.mix:
            # At a random moment, so that the old phases say nothing about the new ones.
            self._read((1 + self.rng.random()) * period)
            earlier = [*self._recent]
            self.mix()
            signs = self._read(0)
            if self.subject.mix_type is None and not _has_mix(signs):
                return earlier, signs, self._read(2 * period)  # it has means of its own
        signs = self._until_mix(signs)
        for _ in range(3):  # its message may be repeated, or passed on
            more = self._read(2 * period)
            signs += more
            if not _has_mix(more):
                break
        steps = [index for index, sign in enumerate(signs) if isinstance(sign, MixStep)]
        first, last = steps[0], steps[-1]
        return earlier + signs[:first], signs[first : last + 1], signs[last + 1 :]

    def _until_mix(self, signs: _Signs) -> _Signs:
        """Listen until a mix is among the signs, and return those of the last two periods."""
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
        """The number of periods in a row for which no listener loses a node's fires by chance."""
        loss = max(self.noise.listener_loss(self.subject.cell.nodes), 0.01)
        return GOOD_RUN + math.ceil(math.log(_SILENT_CHANCE, loss))

    def _follow(self, start: _Start, passed_over: tuple[tuple[float, ...], ...]) -> Trial:
        cell, last = self.subject.cell, last_firing(self.subject, self.noise)
        count, fires = AirCount(cell, self.motes), start.fires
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
        watched = Watched(count.fires, start.began, began, has_kept=start.has_kept)
        nodes = conduct_of(cell, self.noise, watched, self.mix is None)
        audit = Audit(round(now - began, 3), nodes, self.may_fade)
        sample = replace(sample, passed_over=passed_over, audit=audit)
        if self.subject.restarts and count.start and not self.subject.is_variant:
            sample = replace(sample, handicap=round(handicap(cell, self.noise, count.start), 3))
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
            start=self._random_start(count),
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
        """How far a fire is from its node's old phase, in periods."""
        if fire.source not in before:
            return math.inf
        return abs(math.remainder((fire.time - before[fire.source]) / self.subject.cell.period, 1))


def _fires(signs: Iterable[Fire | MixStep]) -> list[Fire]:
    return [sign for sign in signs if isinstance(sign, Fire)]


def _by_mote(motes: Sequence[int], fires: Sequence[Fire]) -> dict[int, list[float]]:
    return {mote: [fire.time for fire in fires if fire.source == mote] for mote in motes}


def _has_mix(signs: _Signs) -> bool:
    return any(isinstance(sign, MixStep) for sign in signs)
