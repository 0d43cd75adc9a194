"""Adds to a failure's report where it happened, how to look at that, and how to repeat it."""

import os
import shlex
from dataclasses import asdict
from pathlib import Path

import pytest

from desync_hil.analysis.setup import Setup
from desync_hil.errors import ModelVerdict
from desync_hil.escape import escape
from desync_hil.model import Cell
from desync_hil.results import failures
from desync_hil.results.failures import Stretch
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import FailureRecord, Status, StoredStretch, Subject
from desync_hil.results.timeline.harness import RackJournal
from desync_hil.session.collection import subject_of
from desync_hil.session.outcomes import reason_of
from desync_hil.session.running_test import RunningTest

# The options that decide what a test does. The others say where, when or how long it may.
_REPEATED = (
    "firmware", "control", "require", "plan", "algorithm", "nodes", "alpha", "threshold", "trials",
    "model",
)  # fmt: skip


def point(
    item: pytest.Item,
    report: pytest.TestReport,
    error: BaseException,
    recorder: Recorder,
    running: RunningTest,
    repeat: str,
) -> None:
    """The journal gets the same, for the report. Raises DesyncHilError if the folder fails."""
    recorder.flush()
    stretch = failures.with_trials(recorder.folder, _stretch(error, recorder, running))
    stored = StoredStretch(**asdict(stretch))
    recorder.write(
        FailureRecord(id=item.nodeid, session=recorder.session, stretch=stored, repeat=repeat)
    )
    look = stretch.command(_from_start(item.config, recorder.folder))
    text = escape(f"where:  {stretch}\nlook:   {look}\nrepeat: {repeat}")
    report.desync_hil_reason = reason_of(report)  # type: ignore[attr-defined]
    if add_section := getattr(report.longrepr, "addsection", None):
        add_section("desync-hil", text)
    else:
        report.longrepr = f"{report.longreprtext}\n\n{text}"


def _stretch(error: BaseException, recorder: Recorder, running: RunningTest) -> Stretch:
    """A cell or check that has failed explains a test that ends at it, or at a model's verdict."""
    for subject, ended in running.judged.items():
        is_cause = ended == recorder.rack_seconds()
        if isinstance(error, ModelVerdict):
            is_cause = not isinstance(subject, str)
        if is_cause and (stretch := _failure_of(subject, recorder)):
            return stretch
    return failures.of_running_test(RackJournal(recorder.journal_path), recorder.log_seconds)


def _failure_of(subject: Subject, recorder: Recorder) -> Stretch | None:
    if isinstance(subject, str):
        return failures.of_check(recorder.folder, subject)
    run = recorder.run
    result = run.result(subject, run.header.model)
    is_cut_short = subject in run.outcomes and run.outcomes[subject].status == Status.FAIL
    if is_cut_short or (result.trials and result.verdict == "fail"):
        return failures.of_cell(recorder.folder, subject, result)
    return None


def sharing_trials(item: pytest.Item) -> list[pytest.Item]:
    """This test, and those whose cells share its trials. Alone, it would get other ones."""
    cell = subject_of(item)
    if not isinstance(cell, Cell):
        return [item]
    return [
        other
        for other in item.session.items
        if isinstance(its := subject_of(other), Cell) and Setup.of(its) == Setup.of(cell)
    ]


def repeat_command(item: pytest.Item, testbed: str, seed: int) -> str:
    """It is to be given in the folder in which pytest was started."""
    config = item.config
    words = ["pytest", *_arguments_for(sharing_trials(item)), f"--testbed={testbed}"]
    if config.getoption("--testbed-emulate"):
        words.append("--testbed-emulate")
    for name in _REPEATED:
        value = config.getoption(f"--testbed-{name}")
        if value is not None and (name, value) != ("plan", "default"):
            words.append(f"--testbed-{name}={value}")
    # These go into a test's id, and that into its random numbers.
    for option in ("--rootdir", "--config-file"):
        if value := config.getoption(option):
            words.append(f"{option}={value}")
    return shlex.join([*words, f"--testbed-seed={seed}"])


def _arguments_for(items: list[pytest.Item]) -> list[str]:
    modules = [getattr(getattr(item, "module", None), "__name__", "") for item in items]
    are_shipped = all(name.startswith("desync_hil.") for name in modules)
    files = modules if are_shipped else [_from_start(item.config, item.path) for item in items]
    ids = [f"{file}::{i.nodeid.partition('::')[2]}" for file, i in zip(files, items, strict=True)]
    return ["--pyargs", *ids] if are_shipped else ids


def _from_start(config: pytest.Config, path: Path) -> str:
    start = config.invocation_params.dir
    return os.fspath(path.relative_to(start) if path.is_relative_to(start) else path)
