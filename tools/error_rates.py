"""Simulate the sequential test's error rates, on trials that the forecast has not seen."""

import argparse
import sys
from typing import NamedTuple

import numpy as np

from desync_hil.cli.output import guarded
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.montecarlo import simulate
from desync_hil.model.network import Floats
from desync_hil.model.sequential import OFF_BY, sequential_test
from desync_hil.session.plan import load_plan


class Rates(NamedTuple):
    false_alarm: float
    miss: float  # the worst of: late by a constant, late by a factor, early by a constant
    trials: float


def rates(cell: Cell, runs: int, pool: int) -> Rates:
    """From `runs` cells for each case, drawn from `pool` fresh trials."""
    expected, rng = forecast(cell), np.random.default_rng(1)
    means = simulate(cell, Noise(), pool, seed=1).mean(axis=1)
    centred, off = means - means.mean() + expected.mean, OFF_BY * expected.sd
    wrong = [centred + off, centred * (1 + off / expected.mean)]
    if expected.mean - off >= 1:
        wrong.append(centred - off)
    passed, trials = _decide(cell, means, runs, rng)
    return Rates(1 - passed, max(_decide(cell, each, runs // 10, rng)[0] for each in wrong), trials)


def _decide(cell: Cell, means: Floats, runs: int, rng: np.random.Generator) -> tuple[float, float]:
    """The share of runs that pass, and their mean number of trials."""
    expected = forecast(cell)
    test, sums, passed, trials = sequential_test(expected), np.zeros(runs), 0, 0
    for count in range(1, test.most + 1):
        trials += len(sums)
        sums += rng.choice(means, len(sums))
        stops = test.stops(count, sums / count)
        passed += int((np.abs(sums[stops] / count - expected.mean) <= expected.sd).sum())
        sums = sums[~stops]
    return passed / runs, trials / runs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plan", default="paper")
    parser.add_argument("--runs", type=int, default=400_000)
    args = parser.parse_args()
    found = []
    for cell in load_plan(args.plan, {}).cells:
        found.append(each := rates(cell, args.runs, pool=64_000 // cell.nodes))
        print(
            f"{cell!s:26} false alarm {each.false_alarm:.1e}  miss {each.miss:.1e}  "
            f"{each.trials:.1f} trials",
            flush=True,
        )
    false_alarm, miss = sum(each.false_alarm for each in found), max(each.miss for each in found)
    print(f"a good campaign fails {false_alarm:.1e} of the time")
    print(f"a cell {OFF_BY} sd off passes {miss:.1e} of the time at worst")
    return false_alarm > 0.01 or miss > 0.01


if __name__ == "__main__":
    sys.exit(guarded(main))
