"""desync-hil report: judge a stored run again, with no rack."""

import argparse
import json
import os
from pathlib import Path

from desync_hil.cli.output import output_path, print_file
from desync_hil.heartbeat import Heartbeat
from desync_hil.model import MODELS
from desync_hil.results import model_cache
from desync_hil.results.coverage import LCOV
from desync_hil.results.folder import is_being_written
from desync_hil.results.journal import holds
from desync_hil.results.report.files import REPORT, lines_beside, refuse_record, write_text
from desync_hil.results.report.markdown import markdown
from desync_hil.results.report.page import write_report
from desync_hil.results.run import Run, load_run
from desync_hil.results.summary import Summary, summarise, while_running
from desync_hil.results.text import summary_lines
from desync_hil.results.verdict import Verdict

_STATUS = {Verdict.PASS: 0, Verdict.FAIL: 1, Verdict.ERROR: 1, Verdict.INCOMPLETE: 3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 pass, 1 fail or error, 2 bad input, 3 incomplete."
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's results folder")
    parser.add_argument("--model", choices=MODELS, help="the gate (default: the run's own)")
    parser.add_argument("--output", type=output_path, metavar="FILE", help="where the HTML goes")
    parser.add_argument("-v", "--verbose", action="store_true", help="list every measurement")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print the judgement; write nothing but --output")
    add("--markdown", action="store_true", help="the same, as Markdown for a CI job's summary")


def run(args: argparse.Namespace) -> int:
    model_cache.enable()
    folder: Path = args.folder
    with Heartbeat("reading the run and simulating its cells"):
        stored = load_run(folder)
        summary = summarise(stored, args.model)
    if stored.tests.ending is None and is_being_written(folder):
        summary = while_running(summary, stored)
    as_json = summary.as_json()
    is_own = _is_own_judgement(folder, stored, summary)
    only_prints = args.json or args.markdown

    path: Path | None = args.output
    lines = lines_beside(path, prints_file=only_prints)
    if path and not (is_own and os.path.realpath(path) == os.path.realpath(folder / REPORT)):
        refuse_record(path)
    if not path and not only_prints:
        path = folder / (REPORT if is_own else f"report-{summary.model}.html")
        if not is_own:
            write_text(folder / f"results-{summary.model}.json", as_json)
        elif lcov := stored.coverage.lcov():  # a killed run has left none, or an outdated one
            write_text(folder / LCOV, lcov)
    if path:
        with Heartbeat("writing the report"):
            write_report(folder, stored, summary, path)

    if only_prints:
        print_file(as_json if args.json else markdown(summary))
    else:
        print(*summary_lines(summary, args.verbose), f"report: {path}", sep="\n", file=lines)
    return _STATUS[summary.verdict]


def _is_own_judgement(folder: Path, stored: Run, summary: Summary) -> bool:
    """Whether a summary is what the run itself concluded, or would have had it not been killed."""
    try:
        own = json.loads((folder / "results.json").read_bytes())
    except FileNotFoundError:
        return summary.model == stored.header.model
    except (OSError, ValueError):
        return False
    # Only what was stored is compared, as a later version adds keys.
    return holds(json.loads(summary.as_json()), own)
