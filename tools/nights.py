"""Run simulated nights on small opaque racks, and hold each to four rules.

    python tools/nights.py --first-seed 1 --count 100
    python tools/nights.py --first-seed 17 --count 1 --keep DIR

1. Good firmware never gets FAIL, and no message says that it is at fault.
2. Firmware that fails in calm air never gets PASS.
3. Once the room is calm, at most two resumes give the right verdict.
4. What was seen is never lost. A failure that is unsettled is in the journal and the summary, and
   the exit status is not 0. `report` gives the session's verdict.
"""

import argparse
import contextlib
import functools
import json
import multiprocessing
import os
import re
import signal
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import yaml
from filelock import FileLock

import own_firmware
import warm_pytest
from campaign import ROOT
from desync_hil.cli.output import guarded
from desync_hil.results.run import load_run
from desync_hil.results.summary import Summary, summarise
from night_draw import Night, draw
from seeded_faults import FAULTS, VARIANTS, build_changed

_RESUMES = 2
_THRESHOLDS = [0.02, 0.005]
_ACCUSATION = re.compile(r"firmware's fault|firmware (keeps|hangs|forwards)|[Ll]ook at |cause: ")
_CONFTEST = """
import os, signal
from desync_hil.results.journal import Journal
from desync_hil.runner.control import Inquiry

append, by_repeating, records = Journal.append, Inquiry.by_repeating, 0

def append_and_die(journal, record):
    global records
    stored, records = append(journal, record), records + 1
    if str(records) == os.environ.get("KILL_AFTER"):
        os.kill(os.getpid(), signal.SIGKILL)
    return stored

def note_and_repeat(inquiry, work):
    with open("suspected", "a") as file:
        print(work.subject, file=file)
    return by_repeating(inquiry, work)

Journal.append, Inquiry.by_repeating = append_and_die, note_and_repeat
"""
_MEASURED = """
import pytest
from desync_hil import Cell, assert_within_limits, assert_within_model

@pytest.mark.parametrize("name", {checks})
def test_check(rack, name):
    assert_within_limits(rack.check(name))

def test_cell(rack, testbed_cell):
    assert_within_model(rack.measure(testbed_cell))
"""
_OBSERVED = """
import pytest
from desync_hil import Cell, assert_within_model

@pytest.mark.parametrize("threshold", {thresholds})
def test_cell(rack, threshold):
    rack.flash({image!r}, nodes=4)
    cell = Cell("desync", 4, 0.75, threshold)
    assert_within_model(rack.observe(cell, fire_type=9, mix=lambda: rack.broadcast(10)))
"""


class Session(NamedTuple):
    status: int
    output: str
    summary: Summary  # as `report` gives it
    own_verdict: str | None  # None if it was killed


class Account(NamedTuple):
    night: Night
    verdicts: list[str]  # of each session
    breaches: list[str]


@functools.cache
def _image(name: str) -> Path:
    return build_changed((FAULTS | VARIANTS)[name]["change"])


@functools.cache
def _example(fault: str | None) -> Path:
    change = own_firmware.FAULTS.get(fault, {})
    folder = Path(tempfile.mkdtemp(dir=_scratch().name))
    with FileLock(ROOT / "build" / "example.lock"):
        return own_firmware.build_example(
            folder / "main.exe", change.get("old", ""), change.get("new", ""), ALPHA_PERCENT=75
        )


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _set_up(night: Night, folder: Path) -> list[str]:
    """Write the night's files, and return pytest's arguments."""
    racks = [f"rack{rack}.yaml" for rack in range(len(night.incidents))]
    for rack, name in enumerate(racks):
        (folder / name).write_text(yaml.safe_dump(night.testbed(rack)))
    (folder / "conftest.py").write_text(_CONFTEST)
    image = _image("longer-retry-gap")
    if night.is_observed:
        tests = _OBSERVED.format(image=str(_example(night.fault)), thresholds=_THRESHOLDS)
    else:
        tests = _MEASURED.format(checks=list(night.checks))
        image = _image(night.fault) if night.fault else image
    (folder / "test_night.py").write_text(tests)
    grids = [
        {"algorithm": algorithm, "nodes": nodes, "alpha": 0.75, "threshold": _THRESHOLDS}
        for algorithm, nodes in night.setups
    ]
    (folder / "plan.yaml").write_text(yaml.safe_dump({"cells": grids}))
    arguments = ["test_night.py", "-pno:hypothesispytest", "-pno:cacheprovider", "--assert=plain"]
    if not (night.is_observed or night.checks):
        arguments.append("-k=test_cell")
    arguments += [f"--testbed={','.join(racks)}", "--testbed-plan=plan.yaml", "--testbed-resume"]
    arguments += ["--testbed-results=out", f"--testbed-seed={night.seed}"]
    arguments.append(f"--testbed-firmware={image}")
    if night.control != "sound":
        control = image if night.control == "absent" else _image(night.control)
        arguments.append(f"--testbed-control={control}")
    if len(racks) > 1:
        arguments.append(f"-n{len(racks)}")
    return arguments


def _run_session(folder: Path, arguments: list[str], kill_after: int | None = None) -> Session:
    results = folder / "out" / "results.json"
    status, output = warm_pytest.run(
        arguments, folder, os.environ | {"KILL_AFTER": str(kill_after)}
    )
    own = None
    if status != -signal.SIGKILL:
        if status > 1:
            raise RuntimeError(f"pytest did not finish in {folder}:\n{output}")
        own = json.loads(results.read_text())["verdict"]
    with (folder / "outputs").open("a") as outputs:
        outputs.write(output)
    return Session(status, output, summarise(load_run(folder / "out")), own)


def _lost(session: Session, folder: Path) -> Iterator[str]:
    """Give the ways in which a session has broken the fourth rule."""
    summary, suspected = session.summary, folder / "suspected"
    if session.own_verdict not in (None, summary.verdict):
        yield f"the session says {session.own_verdict}, and `report` says {summary.verdict}"
    if bool(session.status) != summary.verdict.is_bad and session.own_verdict:
        yield f"the verdict is {summary.verdict}, and the exit status {session.status}"
    if session.own_verdict is None and summary.verdict == "pass" and summary.exit_status is None:
        yield "a session that was killed counts as a pass"
    settled = {each.id: each.blame for each in summary.controls}
    has_conviction = any(blame.convicts for blame in settled.values())
    for id in suspected.read_text().splitlines() if suspected.exists() else ():
        if id not in settled and not has_conviction:
            yield f"the failure of {id} is written nowhere"
        if settled.get(id) == "open" and id not in [each.subject for each in summary.problems]:
            yield f"the open failure of {id} is no problem of the run"
    if "Traceback" in session.output or "Error:" in session.output:
        yield "the output has a traceback"


def run_night(night: Night, folder: Path) -> Account:
    arguments = _set_up(night, folder)
    budget = [f"--testbed-budget={night.budget}s"] if night.budget else []
    sessions = [_run_session(folder, [*arguments, *budget], night.kill_after)]
    breaches = [f"4: {text}" for text in _lost(sessions[0], folder)]
    while len(sessions) <= _RESUMES and sessions[-1].summary.verdict not in ("pass", "fail"):
        sessions.append(_run_session(folder, arguments))
        breaches += [f"4: {text}" for text in _lost(sessions[-1], folder)]
    verdicts = [str(session.summary.verdict) for session in sessions]
    if not night.fault:
        if "fail" in verdicts:
            breaches.append("1: good firmware got FAIL")
        elif found := _ACCUSATION.search("".join(session.output for session in sessions)):
            breaches.append(f"1: a message about good firmware says {found[0]!r}")
    right = "fail" if night.fault else "pass"
    # A broken control can rule nothing out, so wrong firmware then ends in an error.
    is_excused = night.fault and night.has_broken_control and verdicts[-1] == "error"
    if verdicts[-1] == "pass" and night.fault:
        if night == night.calm() or not _passes_when_calm(night, folder):
            breaches.append("2: wrong firmware got PASS")
    elif verdicts[-1] not in (right, "fail") and not is_excused:
        breaches.append(f"3: {_RESUMES} resumes end in {verdicts[-1]}")
    return Account(night, verdicts, breaches)


def _passes_when_calm(night: Night, folder: Path) -> bool:
    (calm := folder / "calm").mkdir()
    return run_night(night.calm(), calm).verdicts[-1] == "pass"


def _run_seed(keep: Path | None, seed: int) -> Account:
    with contextlib.ExitStack() as stack:
        if keep:
            (folder := keep.resolve() / str(seed)).mkdir(parents=True)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        return run_night(draw(seed), folder)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave each night's files there")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.count)
    for night in map(draw, seeds):  # each image is built once, before the work is shared out
        _set_up(night, Path(_scratch().name))
    counts, breaking = Counter[str](), 0
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("fork")) as pool:
        for night, verdicts, breaches in pool.map(functools.partial(_run_seed, args.keep), seeds):
            kind = f"{'wrong' if night.fault else 'good'} firmware"
            counts[f"{kind}: {', then '.join(verdicts)}"] += 1
            breaking += bool(breaches)
            for breach in breaches:
                print(f"seed {night.seed} breaks rule {breach}\n  {night}", flush=True)
    print(*(f"{count:5} {what}" for what, count in sorted(counts.items(), key=str)), sep="\n")
    print(f"{len(seeds) - breaking} of {len(seeds)} nights keep all four rules")
    return bool(breaking)


if __name__ == "__main__":
    sys.exit(guarded(main))
