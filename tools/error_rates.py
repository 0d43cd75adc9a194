"""Simulate the stopping rule's error rates, on trials that the forecast has not seen."""

import argparse
import copy
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from desync_hil.cli.output import guarded
from desync_hil.errors import InputError
from desync_hil.model import Cell, Forecast, Noise, forecast
from desync_hil.model.arrays import Floats
from desync_hil.model.cell import AirNoise
from desync_hil.model.montecarlo import finish, start
from desync_hil.model.sequential import OFF_BY, sequential_test
from desync_hil.model.starts import bunching
from desync_hil.model.stopping import replay_test
from desync_hil.session.plan import load_plan

#: The ways of being wrong for which the bound is derived. The others are only simulated.
DERIVED = "constant", "factor"
_STEPS = 0.85 ** np.arange(1, 25)
_PILOT = 32  # trials that show how far off a network is


class Rates(NamedTuple):
    false_alarm: float
    misses: dict[str, float]  # by the way in which the network is off, where it can be
    trials: float


class Simulation:
    """One cell. A pool has a column for each trial: its mean, its replay and its bunching."""

    def __init__(self, expected: Forecast, size: int) -> None:
        self._expected, self._cell, self._size = expected, expected.cell, size
        self._test = replay_test(expected)
        self._rng = np.random.default_rng(1)
        self._off = OFF_BY * expected.sd

    def rates(self, runs: int) -> Rates:
        fair = self._fair(self._size)
        correct = self._pool(self._cell, fair)
        passed, trials = self._decide(correct, runs)
        misses: dict[str, float] = {}
        for way, pool in (*self._shifted(correct), *self._wrong(fair, correct)):
            misses[way] = max(misses.get(way, 0), self._decide(pool, runs // 10)[0])
        return Rates(1 - passed, misses, trials)

    def _shifted(self, correct: Floats) -> Iterator[tuple[str, Floats]]:
        mean = self._expected.mean
        centred = correct[0] - correct[0].mean() + mean
        # The replays are centred too, as the pool's luck with its starts is in both.
        rest = correct[1] - correct[1].mean(), correct[2]
        for off in (self._off, -self._off):
            if mean + off >= 1:
                yield "constant", np.array([centred + off, *rest])
                yield "factor", np.array([centred * (1 + off / mean), *rest])

    def _wrong(self, fair: Floats, correct: Floats) -> Iterator[tuple[str, Floats]]:
        """Networks that really misbehave, each by about the least that puts it OFF_BY off."""
        cell, fair = self._cell, fair[:, : self._size // 2]
        pilot = fair[:, :_PILOT]
        for alphas in (cell.alpha * _STEPS[:12], cell.alpha / _STEPS):
            for wrong in (replace(cell, alpha=alpha) for alpha in alphas if alpha < 1):
                try:
                    if not self._is_off(self._means(wrong, pilot)):
                        continue
                    pool = self._pool(wrong, fair)
                except InputError:
                    break  # it never converges, which fails a cell at once
                if self._is_off(pool[0]):
                    yield "alpha", pool
                    break
        even = (np.arange(cell.nodes)[:, None] + 0.5) / cell.nodes
        families = {
            "bunched starts": [fair * step for step in _STEPS],
            "spaced starts": [(even + (fair - 0.5) * step) % 1 for step in _STEPS],
        }
        yield from (each for way in families for each in self._first_off(way, families[way]))
        for sign in (1, -1):
            beyond = sign * (correct[0] - self._expected.mean) - self._off
            nearest = np.argsort(np.abs(beyond[: fair.shape[1]]))[:8]
            fixed = [np.broadcast_to(fair[:, [index]], fair.shape) for index in nearest]
            yield from self._first_off("one start", fixed)

    def _first_off(self, way: str, family: list[Floats]) -> Iterator[tuple[str, Floats]]:
        pilots = self._means(self._cell, np.hstack([first[:, :_PILOT] for first in family]))
        for first, pilot in zip(family, np.split(pilots, len(family)), strict=True):
            if self._is_off(pilot) and self._is_off((pool := self._pool(self._cell, first))[0]):
                yield way, pool
                return

    def _is_off(self, means: Floats) -> bool:
        return bool(abs(means.mean() - self._expected.mean) >= self._off)

    def _fair(self, trials: int) -> Floats:
        return self._rng.random((self._cell.nodes, trials))

    def _means(self, cell: Cell, first: Floats, rng: np.random.Generator | None = None) -> Floats:
        rng = rng or self._rng
        networks = start(cell, self._expected.noise, first, rng)
        return np.asarray(finish(cell, networks, rng).mean(axis=1))

    def _pool(self, cell: Cell, first: Floats) -> Floats:
        twin = copy.deepcopy(self._rng)  # gives the first cycles the same noise again
        means = self._means(cell, first)
        if not self._test:
            return np.array([means, 0 * means, 0 * means])
        networks = start(cell, self._expected.noise, first, twin)
        starts, replay = networks.first_firings(twin).T, self._test.replay
        return np.array([means, replay.offset(starts), bunching(self._cell, starts)])

    def _decide(self, pool: Floats, runs: int) -> tuple[float, float]:
        """The share of runs that pass, and their mean number of trials."""
        expected, plain = self._expected, sequential_test(self._expected)
        sums, passed, total, trials = np.zeros((3, runs)), 0, 0, 0
        while sums.size:
            total, trials = total + sums.shape[1], trials + 1
            sums += self._rng.choice(pool, sums.shape[1], axis=1)
            means, *rest = sums / trials
            stops = self._test.stops(trials, means, *rest) if self._test else None
            stops = plain.stops(trials, means) if stops is None else stops
            passed += int((np.abs(means[stops] - expected.mean) <= expected.sd).sum())
            sums = sums[:, ~stops]
        return passed / runs, total / runs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plan", default="paper")
    parser.add_argument("--runs", type=int, default=400_000)
    parser.add_argument("--on-air", action="store_true", help="judge as rack.observe does")
    args = parser.parse_args()
    false_alarm, worst = 0.0, dict[str, tuple[float, str]]()
    for cell in load_plan(args.plan, {}).cells:
        expected = forecast(cell, AirNoise() if args.on_air else Noise())
        found = Simulation(expected, 64_000 // cell.nodes).rates(args.runs)
        false_alarm += found.false_alarm
        for way, miss in found.misses.items():
            worst[way] = max(worst.get(way, (0.0, "")), (miss, str(cell)))
        misses = ", ".join(f"{way} {miss:.2%}" for way, miss in found.misses.items())
        print(
            f"{cell!s:24} {'replayed' if replay_test(expected) else '':8} {found.trials:4.1f} "
            f"trials, false alarm {found.false_alarm:.0e}; passes when off by {misses}",
            flush=True,
        )
    print(f"a good campaign fails {false_alarm:.1e} of the time")
    for way, (miss, name) in worst.items():
        print(f"{OFF_BY} sd off by {way}: passes {miss:.2%} of the time at worst, in {name}")
    return false_alarm > 0.01 or max(worst[way][0] for way in DERIVED) > 0.01


if __name__ == "__main__":
    sys.exit(guarded(main))
