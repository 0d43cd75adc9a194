"""desync-hil compare: runs side by side, and whether the latest has shifted."""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from desync_hil.cli.output import output_path
from desync_hil.escape import escape
from desync_hil.results import model_cache, wording
from desync_hil.results.compare import FALSE_ALARM, Night, compare_runs
from desync_hil.results.journal import Record
from desync_hil.results.report import trend
from desync_hil.results.report.files import lines_beside, refuse_record
from desync_hil.results.text import table

_WIDE = 4  # runs in the table of cells


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 no shift, 1 a shift, 2 bad input, 3 no cell in common."
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="RUN", help="results folders, in any order")
    add("--output", type=output_path, metavar="FILE", help="write the trend over the runs as HTML")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    model_cache.enable()
    lines = lines_beside(args.output, prints_file=args.json)
    if args.output:
        refuse_record(args.output)
    nights = compare_runs(args.folders)
    if args.output:
        trend.write_trend(nights, args.output)
    latest = nights[-1].comparison
    if args.json:
        found = {"shifted": latest.shifted, "false_alarm": FALSE_ALARM}
        data = found | {"remarks": list(trend.remarks(nights)), "runs": list(map(_data, nights))}
        print(json.dumps(data, indent=1, allow_nan=False))
    else:
        print(*_lines(nights), sep="\n", file=lines)
    return int(latest.shifted) if latest.shared else 3


def _data(night: Night) -> Record:
    comparison = night.comparison
    return {
        "folder": str(night.folder),
        "started": night.summary.started,
        "testbed": night.summary.testbed,
        "emulated": night.summary.emulated,
        "verdict": night.summary.verdict,
        "stand_in": night.summary.stand_in,
        "shifted": comparison.shifted,
        "overall": comparison.overall,
        "cells": [
            {
                "id": str(cell),
                "trials": len(means),
                "mean": sum(means) / len(means),
                "change": change and change._asdict() | {"shifted": change.shifted},
            }
            for cell, means in night.means.items()
            for change in [comparison.cells.get(cell)]
        ],
        "figures": [
            {"id": str(cell), "name": name, **change._asdict(), "shifted": change.shifted}
            for (cell, name), change in comparison.figures.items()
        ],
    }


def _lines(nights: Sequence[Night]) -> Iterator[str]:
    for number, night in enumerate(nights, 1):
        summary = night.summary
        yield (
            f"run {number}: {night.folder}, {summary.started}, {summary.testbed} "
            f"({wording.rack(summary)}), {summary.verdict}"
            + (", SHIFT" if night.comparison.shifted else "")
        )
    shown = list(enumerate(nights, 1))[-_WIDE:]
    rows = [["mean (trials)", *(f"run {n}" for n, _ in shown), "change", "noise explains", ""]]
    for cell in trend.cells_of(nights):
        tested = ["–", "–", ""]
        if change := nights[-1].comparison.cells.get(cell):
            noise = f"{change.least:+.1f} to {change.most:+.1f}"
            tested[:2] = f"{change.after - change.before:+.1f}", noise
        if cell in nights[-1].comparison.moved:
            tested[2] = "SHIFT" if change and change.shifted else "SHIFT of α or the period"
        rows.append(
            [escape(str(cell)), *(trend.mean_of(night, cell) for _, night in shown), *tested]
        )
    yield ""
    yield from table(rows, "<" + ">" * (len(shown) + 2) + "<")
    yield ""
    yield from map(escape, trend.remarks(nights))
    yield trend.conclusion(nights)
