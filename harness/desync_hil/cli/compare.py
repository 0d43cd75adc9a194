"""desync-hil compare: runs side by side, and whether one has shifted from its baseline."""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from desync_hil.cli.output import output_path
from desync_hil.escape import escape
from desync_hil.heartbeat import Heartbeat
from desync_hil.results import model_cache, wording
from desync_hil.results.changes import FALSE_ALARM, CellChange, Change, Ratio
from desync_hil.results.compare import Comparison, Night, compare_runs
from desync_hil.results.journal import Record
from desync_hil.results.report import findings, rack_trend, trend
from desync_hil.results.report.files import lines_beside, refuse_record
from desync_hil.results.text import table

_WIDE = 4  # runs in the table of cells


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 no shift, 1 a shift, 2 bad input, 3 no cell in common."
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="RUN", help="results folders, in any order")
    add("--baseline", type=Path, metavar="RUN", help="set each of the others against this one")
    add("--output", type=output_path, metavar="FILE", help="write the trend over the runs as HTML")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    model_cache.enable()
    lines = lines_beside(args.output, prints_file=args.json)
    if args.output:
        refuse_record(args.output)
    has_baseline = args.baseline is not None
    with Heartbeat("comparing the runs, and simulating their cells"):
        nights = compare_runs(args.folders, args.baseline)
        if args.output:
            trend.write_trend(nights, has_baseline, args.output)
    judged = findings.judged_runs(nights, has_baseline)
    is_shifted = any(each.comparison.shifted for each in judged)
    if args.json:
        data = {
            "shifted": is_shifted,
            "false_alarm": FALSE_ALARM,
            "baseline": str(args.baseline) if has_baseline else None,
            "remarks": [remark for each in judged for remark in each.remarks()],
            "runs": list(map(_run_data, nights)),
        }
        print(json.dumps(data, indent=1, allow_nan=False))
    else:
        print(*map(escape, _lines(nights, judged, has_baseline)), sep="\n", file=lines)
    if is_shifted:
        return 1
    return 0 if all(each.comparison.shared for each in judged) else 3


def _run_data(night: Night) -> Record:
    summary, comparison, changes = night.summary, night.comparison, night.comparison.changes
    return {
        "folder": str(night.folder),
        "started": summary.started,
        "testbed": summary.testbed,
        "emulated": summary.emulated,
        "verdict": summary.verdict,
        "stand_in": summary.stand_in,
        "label": summary.label,
        "shifted": comparison.shifted,
        "newly_failed": list(comparison.newly_failed),
        "overall": changes.overall,
        "together": _ratio_data(changes.together) if changes.together else None,
        "cells": [
            {
                "id": str(series),
                "trials": len(means),
                "mean": sum(means) / len(means),
                "change": _cell_data(changes.cells[series]) if series in changes.cells else None,
            }
            for series, means in night.means.items()
        ],
        "figures": [
            {"id": str(series), "name": quantity, **_change_data(change)}
            for (series, quantity), change in comparison.figures.items()
        ],
    }


def _change_data(change: Change) -> Record:
    return change._asdict() | {"shifted": change.shifted}


def _ratio_data(ratio: Ratio) -> Record:
    return {"ratio": ratio.value, "ratio_low": ratio.low, "ratio_high": ratio.high}


def _cell_data(cell: CellChange) -> Record:
    return _change_data(cell.mean) | _ratio_data(cell.ratio) | {"trials_before": cell.trials_before}


def _lines(
    nights: Sequence[Night], judged: Sequence[findings.JudgedRun], has_baseline: bool
) -> Iterator[str]:
    numbered = list(enumerate(nights, 1))
    for number, night in numbered:
        summary = night.summary
        role = " (baseline)" if has_baseline and number == 1 else ""
        shift = ", SHIFT" if night.comparison.shifted else ""
        yield (
            f"run {number}{role}: {night.folder}, {summary.started}, {summary.testbed} "
            f"({wording.rack(summary)}), {wording.build(summary)}, {summary.verdict}{shift}"
        )
    yield from rack_trend.remarks([night.summary for night in nights])
    for index, each in enumerate(judged, 1):
        shown = [numbered[0], numbered[index]] if has_baseline else numbered[-_WIDE:]
        yield ""
        yield from _cell_table(shown, each.comparison)
        yield from each.remarks()
        yield from each.sizes()
        yield each.conclusion()


def _cell_table(shown: Sequence[tuple[int, Night]], comparison: Comparison) -> Iterator[str]:
    rows = [
        [
            escape(str(series)),
            *(findings.mean_of(night, series) for _, night in shown),
            *findings.change_of(comparison, series),
        ]
        for series in findings.cells_of([night for _, night in shown])
    ]
    if rows:
        head = ["mean (trials)", *(f"run {n}" for n, _ in shown), *findings.CHANGE_COLUMNS]
        yield from table([head, *rows], "<" + ">" * (len(head) - 2) + "<")
        yield ""
