"""desync-hil nightly: carry on the last night if it was interrupted, or else start a new one."""

import argparse
import contextlib
import json
import os
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

from desync_hil import cli
from desync_hil.errors import InputError
from desync_hil.escape import escape
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.results.compare import load_night
from desync_hil.results.journal import has_session, journals

_FINISHED = "finished"  # an empty file in a night's folder
_TREND_NIGHTS = 30
_NAME = "%Y%m%d-%H%M%S"
_PATTERN = f"{'[0-9]' * 8}-{'[0-9]' * 6}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s NIGHTS --testbed NAME [pytest's options]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        "The options go to pytest, such as --testbed-plan (default: paper) and --testbed-budget.\n"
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
    """The names are the nights' order, so a clock that has stepped back must not choose one."""
    times = [datetime.now(UTC).replace(tzinfo=None)]
    for path in parent.glob(_PATTERN):
        with contextlib.suppress(ValueError, OverflowError):
            times.append(datetime.strptime(path.name, _NAME) + timedelta(seconds=1))
    return max(times).strftime(_NAME)


def _nights(parent: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in parent.glob(_PATTERN) if any(map(has_session, journals(path))))


def _run_in(folder: Path, options: list[str]) -> int:
    _tell_workflow(folder)
    results = folder / "results.json"
    stale = _version(results)
    os.environ["DESYNC_HIL_NIGHT"] = str(folder)  # pytest would expand any $NAME in the path itself
    ours = [
        "--testbed-resume",
        f"--testbed-results={folder}",
        "--junitxml=$DESYNC_HIL_NIGHT/junit.xml",
    ]
    ours += ["-W", "ignore:Module already imported"]  # this package, which has no assert to rewrite
    status = pytest.main(["--testbed-plan=paper", *options, *ours])
    if status == pytest.ExitCode.USAGE_ERROR:
        _tell_workflow(None)
    # A full disk also ends in failed tests, but with no new results.
    has_results = _version(results) not in (None, stale)
    if status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) and has_results:
        (folder / _FINISHED).touch()
        _write_trend(folder)
        # pytest passes a test that never asserts its cell, and nobody reads a green night.
        if json.loads(results.read_text("utf-8"))["verdict"] in ("fail", "error"):
            return pytest.ExitCode.TESTS_FAILED
    return status


def _write_trend(folder: Path) -> None:
    finished = [night for night in _nights(folder.parent) if (night / _FINISHED).exists()]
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
    """It differs once the file has been written again."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _tell_workflow(folder: Path | None) -> None:
    """Later steps of a GitHub job publish this folder, so that they never take an older one."""
    if outputs := os.environ.get("GITHUB_OUTPUT"):
        with Path(outputs).open("a", encoding="utf-8") as file:
            file.write(f"folder={folder or ''}\n")
