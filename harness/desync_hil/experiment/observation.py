"""A trial of firmware that does not speak our protocol, from the base station's timestamps."""

import hashlib
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from desync_hil.analysis.convergence import AirCount
from desync_hil.analysis.setup import Setup
from desync_hil.errors import FirmwareError, InputError
from desync_hil.experiment.listener import Frame
from desync_hil.experiment.trial import Sample, Trial, deadline, with_fires
from desync_hil.model import Cell, forecast
from desync_hil.model.cell import GOOD_RUN, AirNoise
from desync_hil.rack.events import names

_MIXES = 5  # in a row that change nothing, before the firmware is blamed
_CHANCE_MATCH = 1e-3  # that a true mix leaves every phase so near its old one that it seems missed
_STALE = 0.005  # periods
_SILENT_CHANCE = 1e-12


@dataclass(frozen=True)
class Observation:
    """A cell as one test sees it from the air. Trials count for this and for nothing else."""

    cell: Cell
    noise: AirNoise
    fire_type: int
    #: The SHA-256 of each image that the test flashed; none for the run's own.
    images: tuple[str, ...]
    test: str  # which knows how to mix, so that another test's trials are no evidence for it
    call: int = 1  # of observe() in that test

    def __str__(self) -> str:
        """Stored results have this id, so no name or field that is in the repr may change."""
        return f"{self.cell}-air-{hashlib.sha256(repr(self).encode()).hexdigest()[:6]}"


@dataclass(frozen=True)
class AirTrials:
    """Runs the trials of one observed cell.

    `listen` takes seconds, and `void` is told why a mix has to be repeated.
    """

    subject: Observation
    noise: AirNoise  # the subject's, in the air as it is known
    motes: Sequence[int]
    mix: Callable[[], object]
    listen: Callable[[float], Iterable[Frame]]
    void: Callable[[str], None]
    rng: random.Random

    def trial(self) -> Trial:
        cell, spent = self.subject.cell, 0.0
        for _ in range(_MIXES):
            wait = self._wait()
            before = {frame.source: frame.time for frame in self._fires(self.listen(wait))}
            self.mix()
            during = self._fires(self.listen(0))
            # Those that kept their phase are from nodes that the mix had yet to reach.
            frames = [fire for fire in during if self._moved(before, fire) >= _STALE]
            frames += self.listen(2 * cell.period)
            spent += wait + 2 * cell.period
            if is_slow := len(during) > 2 * cell.nodes:
                self.void(f"{cell}: the mix took over two periods")
            elif self._was_missed(before, self._fires(frames)):
                self.void(f"{cell}: the nodes kept their phases, so they missed the mix")
            else:
                return self._follow(before, frames, spent)
        if is_slow:
            raise InputError(
                f"{cell}: `mix` is too slow, as {len(during)} fires came while it ran. The model "
                "has all nodes start afresh at once, so mix by a broadcast or a serial message."
            )
        raise FirmwareError(
            f"{cell}: the nodes kept their phases through {_MIXES} mixes in a row. Check that "
            "`mix` sends what the firmware expects, and that each node then draws a new phase."
        )

    def skip(self, trials: int) -> None:
        """Get past the mixes of so many stored trials.

        A resumed test boots and seeds everything as before, and would draw those mixes again.
        """
        self.rng.seed(f"{self.rng.random()} {trials}")
        for _ in range(trials):
            self.listen(self._wait())
            self.mix()

    def _wait(self) -> float:
        """A mix comes at a random moment, so that the old phases say nothing about the new ones."""
        return (1 + self.rng.random()) * self.subject.cell.period

    def _follow(self, before: dict[int, float], frames: list[Frame], spent: float) -> Trial:
        cell, noise = self.subject.cell, self.noise
        count, last = AirCount(cell, self.motes), deadline(forecast(cell, noise))
        loss = max(noise.listener_loss(cell.nodes), 0.01)
        patience = GOOD_RUN + math.ceil(math.log(_SILENT_CHANCE, loss))
        types, heard_in, cycles = Counter[tuple[int, bool]](), dict.fromkeys(self.motes, 0), 2
        # A fire from just before the mix can still be on its way up the serial line.
        fires = [*dropwhile(lambda f: self._moved(before, f) < _STALE, self._fires(frames))]
        while True:
            types.update((frame.type, frame.source in self.motes) for frame in frames)
            for fire in fires:
                count.add(fire.time, fire.source)
                heard_in[fire.source] = cycles
            firings, silence = max(count.firings.values()), cycles - min(heard_in.values())
            if None not in count.k.values() or firings > last or silence > patience:
                break
            frames = list(self.listen(cell.period))
            fires, cycles, spent = self._fires(frames), cycles + 1, spent + cell.period
        if not any(count.fires.values()):
            raise FirmwareError(
                f"{cell}: the base station heard no fire, of type {self.subject.fire_type}, from "
                f"{names(self.motes)} in {cycles * cell.period:g} s. {self._instead(types)}"
            )
        k, waited = tuple(count.k.values()), min(last, max(firings, GOOD_RUN))
        sample = Sample(cell.threshold, waited, tuple(self.motes), k, k, (), count.start)
        origin = min(times[0] for times in count.fires.values() if times)
        times = {id: [round(at - origin, 5) for at in each] for id, each in count.fires.items()}
        return with_fires(Setup.of(cell), [sample], spent, times)

    def _instead(self, types: Counter[tuple[int, bool]]) -> str:
        """`types` counts the frames by type, and by whether one of our nodes sent them."""
        if types[self.subject.fire_type, False]:
            return "Fires came from other addresses. A fire's source must be the mote's id."
        if others := [f"{n} of type {type}" for (type, _), n in types.most_common(4)]:
            return f"It heard {', '.join(others)}; check `fire_type`."
        return "It heard nothing at all. Check that the firmware uses the testbed's channel."

    def _fires(self, frames: Iterable[Frame]) -> list[Frame]:
        return [f for f in frames if f.type == self.subject.fire_type and f.source in self.motes]

    def _was_missed(self, before: dict[int, float], fires: list[Frame]) -> bool:
        firsts = {fire.source: fire for fire in reversed(fires) if fire.source in before}
        if len(firsts) < max(2, len(self.motes) // 2):
            return False
        near = _CHANCE_MATCH ** (1 / len(firsts)) / 2
        return all(self._moved(before, fire) < near for fire in firsts.values())

    def _moved(self, before: dict[int, float], fire: Frame) -> float:
        """How far a fire is from its node's old phase, in periods."""
        if fire.source not in before:
            return math.inf
        return abs(math.remainder((fire.time - before[fire.source]) / self.subject.cell.period, 1))
