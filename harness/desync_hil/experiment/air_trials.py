"""Trials of firmware that does not speak our protocol, from the base station's timestamps.

A trial begins where the AirMixer says. It ends when all nodes have converged, at the deadline, when
a node has fallen silent, or when the nodes mix themselves again.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

from desync_hil.analysis.audit import Audit, Watched, conduct_of, with_long_losses
from desync_hil.analysis.convergence import AirCount
from desync_hil.analysis.setup import Setup
from desync_hil.experiment.air_mixer import AirMixer, Start, fires_in, has_mix, last_firing
from desync_hil.experiment.air_reader import Fire
from desync_hil.experiment.ring import Ring
from desync_hil.experiment.soak import Soak, Soaking
from desync_hil.experiment.trial import Sample, Trial, with_fires
from desync_hil.model.cell import GOOD_RUN
from desync_hil.model.replay import handicap
from desync_hil.rack.events import names

_LONGEST_FADE_SECONDS = 120
_MOST_FADES = 5  # for which a cell's trials are repeated; after that it is no accident


class AirTrials:
    """Runs the trials of one observed cell."""

    def __init__(self, mixer: AirMixer, may_fade: bool = False) -> None:
        """`may_fade` says that the rack is in a room, where a link can fail for a while."""
        self.mixer = mixer
        self.subject, self.noise, self.motes = mixer.subject, mixer.noise, mixer.motes
        self.may_fade = may_fade
        self._fades = 0

    def trial(self) -> Trial:
        ring = Ring(self.noise.apart, self.motes, self.subject.whose)
        while True:
            start = self.mixer.start()
            order = [fire.source for fire in start.fires]
            reason = ring.why_mix_again(order, self._random_start(self._count(start.fires)))
            if not reason:
                trial = self._follow(start, tuple(ring.passed_over))
                self.mixer.has_run = True
                reason = self._fade_in(trial)
                if not reason:
                    return trial
            self.mixer.void(f"{self.subject.cell}: {reason}")

    def soak(self, has_failed: Callable[[Soak], bool]) -> Soak:
        """Go on watching the nodes. It ends early once `has_failed`."""
        cell = self.subject.cell
        self.mixer.read(2 * cell.period)
        origin = self.mixer.recent[-1].time if self.mixer.recent else 0.0
        patience = self.mixer.patience * cell.period
        if self.may_fade:
            patience = max(patience, _LONGEST_FADE_SECONDS)
        soaking = Soaking(cell, self.noise, self.motes, self.mixer.read, self.mixer.mix is None)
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
        self.mixer.read(_LONGEST_FADE_SECONDS / 4)
        self.mixer.unread = []
        return f"a link of {names(sorted(motes))} may have faded"

    def _comes_back(self, silent: Sequence[int]) -> bool:
        period, unheard = self.subject.cell.period, set(silent)
        for _ in range(math.ceil(_LONGEST_FADE_SECONDS / period)):
            if not unheard:
                break
            unheard -= {fire.source for fire in fires_in(self.mixer.read(period))}
        return not unheard

    def _follow(self, start: Start, passed_over: tuple[tuple[float, ...], ...]) -> Trial:
        cell, last = self.subject.cell, last_firing(self.subject, self.noise)
        count, fires = AirCount(cell, self.motes), start.fires
        began = now = fires[0].time if fires else 0.0
        latest = dict.fromkeys(self.motes, began)
        ended_at, is_cut_short = math.inf, False
        patience = self.mixer.patience * cell.period
        while True:
            for fire in fires:
                count.add(fire.time, fire.source)
                latest[fire.source] = fire.time
            now = max(now, *latest.values())
            silent = [id for id, at in latest.items() if now - at > patience]
            if None not in count.k.values() or max(count.firings.values()) > last:
                ended_at = min(ended_at, now)
            # A node that has missed its last fires has yet to show that it is alive.
            if silent or is_cut_short or min(latest.values()) > ended_at - 2 * cell.period:
                break
            self.mixer.unread = self.mixer.read(cell.period)
            now += cell.period
            fires = fires_in(takewhile(lambda sign: isinstance(sign, Fire), self.mixer.unread))
            is_cut_short = has_mix(self.mixer.unread)
        self.mixer.require_fires(
            {id for id, times in count.fires.items() if times}, self.mixer.patience
        )
        sample = self._sample(count, last, silent, is_cut_short and ended_at == math.inf)
        watched = Watched(count.fires, start.began, began, has_kept=start.has_kept)
        nodes = conduct_of(cell, self.noise, watched, self.mixer.mix is None)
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
