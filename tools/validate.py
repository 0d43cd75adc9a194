"""Run the shipped firmware on the emulated rack, at more length than CI can."""

import argparse
import os
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

from campaign import run_suite
from desync_hil.cli.output import guarded

Summary = dict[str, Any]


def _run_all(
    runs: Iterable[list[str]], jobs: int, show: Callable[[Summary], None]
) -> list[Summary]:
    summaries = []
    with ThreadPoolExecutor(jobs) as pool:
        for summary in pool.map(lambda options: run_suite(*options), runs):
            show(summary)
            for each in (*summary["checks"], *summary["cells"]):
                if each["verdict"] != "pass":
                    print(each["reason"])
            sys.stdout.flush()
            summaries.append(summary)
    return summaries


def vectors(args: argparse.Namespace) -> list[Summary]:
    """The 48 cells of fixtures/convergence.csv."""

    def show(summary: Summary) -> None:
        for cell in summary["cells"]:
            distance = f"{cell['distance']:+.2f}" if cell["distance"] is not None else "-"
            print(
                f"{cell['id']:26} {cell['trials']:3} trials  {distance} sd  "
                f"{cell['unconverged']} unconverged  {cell['verdict']}"
            )

    common = ["-k", "test_convergence", f"--testbed-seed={args.first_seed}", *args.options]
    runs = [
        [*common, f"--testbed-algorithm={algorithm}", f"--testbed-alpha={alpha}"]
        for algorithm, alpha in product(("desync", "pco"), (0.05, 0.25, 0.75, 0.95))
    ]
    summaries = _run_all(runs, args.jobs, show)
    cells = [cell for summary in summaries for cell in summary["cells"]]
    print(f"{sum(cell['verdict'] == 'pass' for cell in cells)} of {len(cells)} cells pass")
    return summaries


def seeds(args: argparse.Namespace) -> list[Summary]:
    """The default plan, with every optional part, on seed after seed."""

    def show(summary: Summary) -> None:
        minutes = summary["rack_seconds"] / 60
        print(f"seed {summary['seed']}: {summary['verdict']}, {minutes:.1f} min of rack time")

    numbers = range(args.first_seed, args.first_seed + args.count)
    runs = ([f"--testbed-seed={n}", "--testbed-require=all", *args.options] for n in numbers)
    summaries = _run_all(runs, args.jobs, show)
    _show_margins(summaries)
    minutes = [summary["rack_seconds"] / 60 for summary in summaries]
    print(f"rack time: mean {statistics.fmean(minutes):.1f} min, longest {max(minutes):.1f} min")
    print(f"{sum(s['verdict'] == 'pass' for s in summaries)} of {len(summaries)} seeds pass")
    return summaries


def _show_margins(summaries: list[Summary]) -> None:
    """How much of its room each measurement uses: 0 is the middle or zero, and 1 a limit."""
    used = defaultdict(list)
    for summary in summaries:
        for check in summary["checks"]:
            for each in check["measurements"]:
                value, low, high = each["value"], each["low"], each["high"]
                if value is not None and high and low != high:
                    middle = 0 if low is None else (low + high) / 2
                    used[f"{check['name']}: {each['name']}"].append(
                        (value - middle) / (high - middle)
                    )
        for cell in summary["cells"]:
            used[cell["id"]].append(cell["distance"] or 0)
    print(f"{'share of the room used':72}  mean    sd worst")
    for name, shares in used.items():
        mean, sd = statistics.fmean(shares), statistics.pstdev(shares)
        print(f"{name:72} {mean:+.2f}  {sd:.2f}  {max(map(abs, shares)):.2f}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to pytest.")
    parser.add_argument("what", choices=("vectors", "seeds"))
    parser.add_argument("--count", type=int, default=10, help="how many seeds")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args, args.options = parser.parse_known_args()
    summaries = (vectors if args.what == "vectors" else seeds)(args)
    return any(summary["verdict"] != "pass" for summary in summaries)


if __name__ == "__main__":
    sys.exit(guarded(main))
