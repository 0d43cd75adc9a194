"""desync-hil nightly: carry on the last night if it was interrupted, or else start a new one."""

import argparse
import contextlib
import math
import os
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

from desync_hil import cli
from desync_hil.errors import InputError
from desync_hil.escape import escape
from desync_hil.heartbeat import Heartbeat
from desync_hil.plural import some_of
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.results import wording
from desync_hil.results.compare import load_night
from desync_hil.results.journal import has_session, journals, read_records
from desync_hil.results.run import Run, load_run
from desync_hil.results.summary import summarise
from desync_hil.results.verdict import Verdict
from desync_hil.testbed.durations import parse_duration

_FINISHED = "finished"  # an empty file in a night's folder
_TREND_NIGHTS = 30
_NAME = "%Y%m%d-%H%M%S"
_PATTERN = f"{'[0-9]' * 8}-{'[0-9]' * 6}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s NIGHTS --testbed NAME [pytest's options]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        "The options go to pytest, such as --testbed-plan (default: night) and --testbed-budget.\n"
        "What ends in an error of the rack is tried once more, within that budget.\n"
        "The exit status is pytest's, or 1 if the verdict is a failure or an error."
    )
    parser.add_argument("folder", metavar="NIGHTS", help="holds a folder for each night")
    parser.add_argument("options", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    return main([args.folder, *args.options])


def main(words: list[str]) -> int:
    try:
        with interrupt_on_termination():
            return _run_alone(words[0] if words else "", words[1:])
    except InputError as problem:  # not status 2, which from pytest means an interruption
        print(f"nightly: {problem}", file=sys.stderr)
        return pytest.ExitCode.USAGE_ERROR


def _run_alone(folder: str, options: list[str]) -> int:
    if folder[:1] in ("", "-") or not any(
        word.partition("=")[0] == "--testbed" for word in options
    ):
        raise InputError("give a folder for the nights, then --testbed NAME and any other options")
    parent = Path(folder).absolute()
    if os.environ.get("GITHUB_OUTPUT") and not str(parent).isprintable():
        raise InputError(f"a workflow cannot be told of {str(parent)!a}; choose a plainer folder")
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with FileLock(parent / ".lock", timeout=0):
            return _run_night(parent, options)
    except Timeout:
        raise InputError(f"a night is still running in {parent}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot use {error.filename or parent}: {error.strerror}") from None


def _run_night(parent: Path, options: list[str]) -> int:
    earlier = _nights(parent)
    if earlier and not (earlier[-1] / _FINISHED).exists():
        status = _run_in(earlier[-1], options)
        if status != pytest.ExitCode.USAGE_ERROR:
            return status
        # Otherwise a new image or testbed would block every night to come.
        print(escape(f"nightly: {earlier[-1]} cannot be resumed and is kept; starting afresh"))
    return _run_in(parent / _next_name(parent), options)


def _next_name(parent: Path) -> str:
    """Name a new night by the time, but after every earlier one if the clock has stepped back.

    The names are what puts the nights in order.
    """
    times = [datetime.now(UTC).replace(tzinfo=None)]
    for path in parent.glob(_PATTERN):
        with contextlib.suppress(ValueError, OverflowError):
            times.append(datetime.strptime(path.name, _NAME) + timedelta(seconds=1))
    return max(times).strftime(_NAME)


def _nights(parent: Path) -> list[Path]:
    """List the folders of the nights that have begun a session, oldest first."""
    return sorted(path for path in parent.glob(_PATTERN) if any(map(has_session, journals(path))))


class _Budget:
    """A pytest plugin that notes --testbed-budget, which may come from a configuration file."""

    text: str | None = None

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        self.text = session.config.getoption("--testbed-budget")

    def left_after_session_in(self, folder: Path) -> float:
        """Return the rack seconds that are left. Each rack has the whole budget, so the busiest one
        counts.
        """
        if self.text is None:
            return math.inf
        return parse_duration(self.text) - max(map(_rack_seconds, journals(folder)))


def _rack_seconds(journal: Path) -> float:
    """The rack time of a journal's last session."""
    seconds = 0.0
    for _, record in read_records(journal):
        if record:
            seconds = record.rack_seconds
    return seconds


def _run_in(folder: Path, options: list[str]) -> int:
    _tell_workflow(folder)
    budget = _Budget()
    status, run = _run_session(folder, options, budget)
    if run is None:
        return status
    errors = _errors_of_the_rack(run)
    left = budget.left_after_session_in(folder) if errors else 0
    if left >= 1:
        print(escape(f"nightly: trying once more what ended in an error: {some_of(errors)}"))
        if left < math.inf:
            options = [*options, f"--testbed-budget={left:.0f}s"]
        status, run = _run_session(folder, options, budget)
        if run is None:
            # A usage error would start a new night, straight after this one.
            return pytest.ExitCode.TESTS_FAILED if status == pytest.ExitCode.USAGE_ERROR else status
    (folder / _FINISHED).touch()
    _write_trend(folder)
    summary = summarise(run)
    left_out = {entry.id for entries in wording.not_run(summary).values() for entry in entries}
    untried = [subject for subject in errors if subject in left_out]
    if untried:
        print(escape(f"nightly: no second try was made, so the error stands: {some_of(untried)}"))
    # pytest passes a test that never asserts its cell, and nobody reads a green night.
    if summary.verdict.is_bad or untried:
        return pytest.ExitCode.TESTS_FAILED
    return status


def _run_session(folder: Path, options: list[str], budget: _Budget) -> tuple[int, Run | None]:
    """Run pytest, and return its exit status, with the run if it has gone through all its tests."""
    results = folder / "results.json"
    stale = _version(results)
    os.environ["DESYNC_HIL_NIGHT"] = str(folder)  # pytest would expand any $NAME in the path itself
    ours = [
        "--testbed-resume",
        f"--testbed-results={folder}",
        "--junitxml=$DESYNC_HIL_NIGHT/junit.xml",
    ]
    ours += ["-W", "ignore:Module already imported"]  # this package, which has no assert to rewrite
    status = pytest.main(["--testbed-plan=night", *options, *ours], [budget])
    if status == pytest.ExitCode.USAGE_ERROR:
        _tell_workflow(None)
    # A full disk also ends in failed tests, but with no new results.
    has_results = _version(results) not in (None, stale)
    if status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) and has_results:
        return status, load_run(folder)
    return status, None


def _errors_of_the_rack(run: Run) -> list[str]:
    """What has ended in an error, but for the cells that the rack is too small for."""
    summary = summarise(run)
    nodes = max(
        sum(mote.role == "node" for mote in testbed.motes) for testbed in run.header.testbeds
    )
    too_large = {cell.id for cell in summary.cells if cell.nodes > nodes}
    return [
        reason.subject
        for reason in wording.reasons(summary)
        if reason.verdict == Verdict.ERROR and reason.subject not in too_large
    ]


def _write_trend(folder: Path) -> None:
    finished = [night for night in _nights(folder.parent) if (night / _FINISHED).exists()]
    with Heartbeat("reading the earlier nights"):
        sound = [str(night) for night in finished[-_TREND_NIGHTS:] if _is_sound(night)]
    if len(sound) > 1:
        cli.main(["compare", *sound, f"--output={folder / 'trend.html'}"])


def _is_sound(night: Path) -> bool:
    try:
        load_night(night)
    except InputError as problem:
        print(f"nightly: the trend leaves out a night: {problem}", file=sys.stderr)
        return False
    return True


def _version(path: Path) -> tuple[int, int] | None:
    """Return a stamp that differs once the file has been written again, or None if it is
    missing.
    """
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _tell_workflow(folder: Path | None) -> None:
    """Name the night's folder to a GitHub job, so that its later steps never publish an
    older one.
    """
    if outputs := os.environ.get("GITHUB_OUTPUT"):
        with Path(outputs).open("a", encoding="utf-8") as file:
            file.write(f"folder={folder or ''}\n")
