"""Time the reference model, and measure how well it and the closed forms do.

python benchmarks/model.py [SECTION ...]
"""

import argparse
import csv
import itertools
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from desync_hil.model import ALGORITHMS, Cell, Noise, earlier_estimate, forecast, predict
from desync_hil.model.cell import GOOD_RUN, QUIET, AirNoise
from desync_hil.model.montecarlo import finish, simulate
from desync_hil.model.reference import LATE_CHANCE
from desync_hil.model.replay import Replay
from desync_hil.model.simulation import Networks, Replayed

FIXTURES = Path(__file__).resolve().parent.parent / "fixtures"
ALPHAS = [percent / 100 for percent in range(5, 100, 10)]


def grid(alphas: Iterable[float]) -> list[Cell]:
    settings = itertools.product(ALGORITHMS, (4, 8, 16), alphas, (0.001, 0.02))
    return [Cell(*setting) for setting in settings]


def rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((FIXTURES / name).read_text().splitlines()))


def timed(cells: Iterable[Cell]) -> float:
    start = time.process_time()
    for cell in cells:
        expected = forecast(cell)
        _ = expected.deadline, expected.trials_needed(1e-5, margin=0.8)
    return time.process_time() - start


def speed() -> None:
    """CPU seconds for cold forecasts, with their deadlines and trial counts."""
    default = timed(grid((0.25, 0.75)))
    rest = timed(grid(alpha for alpha in ALPHAS if alpha not in (0.25, 0.75)))
    print(f"24 cells of alpha 0.25 and 0.75: {default:.1f} s")
    print(f"all 120 cells of the paper: {default + rest:.1f} s")


def agreement() -> None:
    """The reference model against fixtures/convergence.csv."""
    print(f"{'cell':26}{'expected':>16}{'reference':>16}{'off, sd':>9}{'deadline':>9}{'trials':>7}")
    worst = 0.0
    for row in rows("convergence.csv"):
        cell = Cell(
            row["algorithm"], int(row["nodes"]), float(row["alpha"]), float(row["threshold"])
        )
        mean, sd, ours = float(row["mean"]), float(row["sd"]), forecast(cell)
        off = (ours.mean - mean) / sd
        worst = max(worst, abs(off))
        print(
            f"{cell!s:26}{mean:8.2f}{sd:8.2f}{ours.mean:8.2f}{ours.sd:8.2f}{off:+9.3f}"
            f"{ours.deadline:9}{ours.trials_needed(1e-5, margin=0.8):7}"
        )
    print(f"worst: {worst:.3f} sd")


def paper() -> None:
    """The closed forms against the paper's own tables and against the reference model."""
    tabled = {
        (row["algorithm"], float(row["alpha"]), float(row["threshold"])): row["model_cycles"]
        for row in rows("paper-tables.csv")
    }
    for (algorithm, alpha, threshold), cycles in sorted(tabled.items()):
        cells = [Cell(algorithm, nodes, alpha, threshold) for nodes in (4, 8, 16)]
        printed = [predict(cell, "paper").mean for cell in cells]
        simulated = [round(forecast(cell).mean) for cell in cells]
        print(f"{algorithm} {alpha} {threshold}: {printed=}, tables={cycles}, {simulated=}")
    for algorithm in ALGORITHMS:
        cells = [cell for cell in grid(ALPHAS) if cell.algorithm == algorithm]
        for predictions in (
            [predict(cell, "paper") for cell in cells],
            [earlier_estimate(cell) for cell in cells],
        ):
            offs = [
                abs(prediction.mean - forecast(cell).mean) / forecast(cell).sd
                for cell, prediction in zip(cells, predictions, strict=True)
                if prediction.mean is not None
            ]
            print(
                f"{algorithm}, {predictions[0].model}: within one sd in "
                f"{sum(off <= 1 for off in offs)} of {len(cells)} cells, "
                f"no value in {len(cells) - len(offs)}"
            )


def wide() -> None:
    """CPU seconds for the largest network at the weakest coupling."""
    for algorithm in ALGORITHMS:
        cell = Cell(algorithm, 64, 0.05, 0.001)
        print(f"{cell}: {timed([cell]):.1f} s")


def rare_length(cell: Cell, chance: float) -> int:
    """The cycles that a trial outlasts with `chance`, found by cloning the unfinished trials."""
    rng = np.random.default_rng(1)
    trials = 32_768 // cell.nodes
    networks = Networks(cell, Noise(), rng.random((cell.nodes, trials)))
    cycles, weight, unfinished = 0, 1.0, 1.0
    while weight * unfinished > chance:
        networks.advance(networks.draw_errors(rng))
        cycles += 1
        running = np.flatnonzero(~networks.reported.all(axis=0))
        unfinished = len(running) / trials
        if 0 < unfinished < 0.5:
            networks.keep(rng.choice(running, trials))
            weight, unfinished = weight * unfinished, 1.0
    return cycles


def deadlines() -> None:
    """Each extrapolated deadline against a rare-event simulation that goes all the way."""
    ratios = []
    for cell in grid((0.05, 0.25, 0.75, 0.95)):
        deadline, needed = forecast(cell).deadline, rare_length(cell, LATE_CHANCE)
        ratios.append(deadline / needed)
        print(f"{cell!s:26} deadline {deadline:5}, needed {needed:5}, {ratios[-1]:.2f}×")
    print(f"least {min(ratios):.2f}×, median {np.median(ratios):.2f}×, most {max(ratios):.2f}×")


def trials() -> None:
    """False alarms at the trial count for 1e-5, in 5 million draws from 200,000 fresh trials."""
    rng = np.random.default_rng(1)
    for cell in (
        Cell("desync", 4, 0.25, 0.001),
        Cell("desync", 4, 0.75, 0.02),
        Cell("desync", 8, 0.75, 0.02),
        Cell("pco", 2, 0.75, 0.001),
        Cell("pco", 4, 0.25, 0.001),
        Cell("pco", 4, 0.95, 0.02),
        Cell("pco", 8, 0.25, 0.02),
    ):
        expected = forecast(cell)
        count = expected.trials_needed(1e-5, margin=0.8)
        batches = [simulate(cell, Noise(), 4000, seed) for seed in range(1, 51)]
        means = np.concatenate(batches).mean(axis=1)
        offs = (rng.choice(means, (50_000, count)).mean(axis=1) - means.mean() for _ in range(100))
        rate = np.mean([(np.abs(off) > 0.8 * expected.sd).mean() for off in offs])
        print(f"{cell!s:26} {count:3} trials, false alarms {rate:.1e}")


def replay() -> None:
    """The sd of a trial's mean about its replay, and about the overall mean, in the model's sds."""
    for algorithm, alpha in itertools.product(ALGORITHMS, (0.05, 0.25, 0.55, 0.95)):
        expected = forecast(Cell(algorithm, 16, alpha, 0.001))
        near, overall = Replay(expected).rest.std(), expected.samples.mean(axis=1).std()
        print(f"{expected.cell!s:26} {near / expected.sd:.2f} ({overall / expected.sd:.2f})")
    cell, rng = Cell("desync", 16, 0.25, 0.001), np.random.default_rng(1)
    start, cycles = time.process_time(), 0
    for _ in range(10):
        network = Replayed(cell, QUIET, rng.random((cell.nodes, 1)))
        cycles += finish(cell, network, rng).max() + GOOD_RUN - 1
    print(f"{cell} is replayed at {cycles / (time.process_time() - start):.0f}× real time")


def air() -> None:
    """Firings to converge as a node counts them, and as a listener does."""
    cell = Cell("desync", 8, 0.75, 0.001)
    print(f"{cell}: {forecast(cell).mean:.1f} and {forecast(cell, AirNoise()).mean:.1f}")


def main() -> None:
    in_order = speed, agreement, paper, wide, deadlines, trials, replay, air
    sections = {f.__name__: f for f in in_order}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        default=["speed", "agreement", "paper"],
        metavar="SECTION",
        help=f"any of {', '.join(sections)} (default: the first three)",
    )
    chosen = parser.parse_args().sections
    if unknown := set(chosen) - set(sections):
        parser.error(f"no section {', '.join(sorted(unknown))}; there are {', '.join(sections)}")
    for name, section in sections.items():  # speed comes first, while the cache is cold
        if name in chosen:
            print(f"\n# {section.__doc__}")
            section()


if __name__ == "__main__":
    main()
