"""A trial of firmware that does not speak our protocol, from the base station's timestamps."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile
from typing import Protocol

from desync_hil.errors import FirmwareError
from desync_hil.experiment.overheard import Count
from desync_hil.experiment.setup import Setup
from desync_hil.experiment.trial import Sample, Trial, deadline, with_fires
from desync_hil.model import Cell, forecast
from desync_hil.model.cell import GOOD_RUN, AirNoise

_MIXES = 5  # in a row that change nothing, before the firmware is blamed
_CHANCE_MATCH = 1e-3  # that a true mix leaves every phase so near its old one that it seems missed
_STALE = 0.005  # periods
_SILENT_CHANCE = 1e-12


class Frame(Protocol):
    @property
    def time(self) -> float: ...
    @property
    def source(self) -> int: ...
    @property
    def type(self) -> int: ...


@dataclass(frozen=True)
class Observation:
    """A cell as one test sees it from the air. Trials count for this and for nothing else."""

    cell: Cell
    noise: AirNoise
    fire_type: int
    images: str
    test: str  # which knows how to mix, so that another test's trials are no evidence for it


@dataclass(frozen=True)
class Observer:
    """`listen` takes seconds, and `void` is told why a mix has to be repeated."""

    subject: Observation
    motes: Sequence[int]
    mix: Callable[[], object]
    listen: Callable[[float], Iterable[Frame]]
    void: Callable[[str], None]
    rng: random.Random

    def trial(self) -> Trial:
        cell, spent = self.subject.cell, 0.0
        for _ in range(_MIXES):
            # At a random moment, so that the old phases say nothing about the new ones.
            wait = (1 + self.rng.random()) * cell.period
            before = {frame.source: frame.time for frame in self._fires(self.listen(wait))}
            self.mix()
            frames = list(self.listen(2 * cell.period))
            spent += wait + 2 * cell.period
            if not self._was_missed(before, self._fires(frames)):
                return self._follow(before, frames, spent)
            self.void(f"{cell}: the nodes kept their phases, so they missed the mix")
        raise FirmwareError(
            f"{cell}: the nodes kept their phases through {_MIXES} mixes in a row. Check that "
            "`mix` sends what the firmware expects, and that each node then draws a new phase."
        )

    def _follow(self, before: dict[int, float], frames: list[Frame], spent: float) -> Trial:
        cell, noise = self.subject.cell, self.subject.noise
        count, last = Count(cell, self.motes), deadline(forecast(cell, noise))
        loss = max(1 - (1 - noise.misfire) ** 2, 0.01)
        patience = GOOD_RUN + math.ceil(math.log(_SILENT_CHANCE, loss))
        types, heard_in, cycles = Counter[int](), dict.fromkeys(self.motes, 0), 2
        # A fire from just before the mix can still be on its way up the serial line.
        fires = [*dropwhile(lambda f: self._moved(before, f) < _STALE, self._fires(frames))]
        while True:
            types.update(frame.type for frame in frames)
            for fire in fires:
                count.add(fire.time, fire.source)
                heard_in[fire.source] = cycles
            waiting = [mote for mote, k in count.k.items() if k is None]
            if not waiting or cycles > last or cycles - min(heard_in.values()) > patience:
                break
            frames = list(self.listen(cell.period))
            fires, cycles, spent = self._fires(frames), cycles + 1, spent + cell.period
        if not any(count.fires.values()):
            others = ", ".join(f"{n} of type {type}" for type, n in types.most_common(4))
            raise FirmwareError(
                f"{cell}: the base station heard no fire, of type {self.subject.fire_type}, in "
                f"{cycles * cell.period:g} s. "
                + (f"It heard {others}; check `fire_type`." if types else _NOTHING)
            )
        k = tuple(count.k.values())
        sample = Sample(cell.threshold, min(last, cycles), tuple(self.motes), k, k, (), count.start)
        origin = min(times[0] for times in count.fires.values() if times)
        times = {id: [round(at - origin, 5) for at in each] for id, each in count.fires.items()}
        return with_fires(Setup.of(cell), [sample], spent, times)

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


_NOTHING = "It heard nothing at all. Check that the firmware uses the testbed's channel."
