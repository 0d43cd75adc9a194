"""One night on a rack: carry on the last night if it was interrupted, or else start a new one.

    python .ci/nightly.py NIGHTS --testbed lab1 [pytest's options]

NIGHTS holds a results folder for each night. docs/nightly.md has the rest.
"""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

from desync_hil import cli
from desync_hil.errors import InputError
from desync_hil.results.journal import has_session, journals

FINISHED = "finished"  # an empty file in a night's folder
TREND_NIGHTS = 30
_NAME = "%Y%m%d-%H%M%S"
_PATTERN = f"{'[0-9]' * 8}-{'[0-9]' * 6}"


def main(words: list[str]) -> int:
    if len(words) < 2 or not words[0] or words[0].startswith("-"):
        raise InputError("give a folder for the nights, then --testbed NAME and any other options")
    if not any(word.partition("=")[0] == "--testbed" for word in words):
        raise InputError("name the rack with --testbed")
    parent, options = Path(words[0]).absolute(), words[1:]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with FileLock(parent / ".lock", timeout=0):
            return run_night(parent, options)
    except Timeout:
        raise InputError(f"a night is still running in {parent}") from None
    except OSError as error:
        raise InputError(f"cannot use {error.filename or parent}: {error.strerror}") from None


def run_night(parent: Path, options: list[str]) -> int:
    earlier = nights(parent)
    if earlier and not (earlier[-1] / FINISHED).exists():
        status = run_in(earlier[-1], options)
        if status != pytest.ExitCode.USAGE_ERROR:
            return status
        # Otherwise a new image or testbed would block every night to come.
        print(f"nightly: {earlier[-1]} cannot be resumed and stays as it is; starting afresh")
    while (folder := parent / time.strftime(_NAME, time.gmtime())).exists():
        time.sleep(0.2)
    return run_in(folder, options)


def nights(parent: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in parent.glob(_PATTERN) if any(map(has_session, journals(path))))


def run_in(folder: Path, options: list[str]) -> int:
    tell_workflow(folder)
    results = folder / "results.json"
    stale = modified(results)
    ours = ["--testbed-resume", f"--testbed-results={folder}", f"--junitxml={folder / 'junit.xml'}"]
    status = pytest.main(["--testbed-plan=paper", *options, *ours])
    if status == pytest.ExitCode.USAGE_ERROR:
        tell_workflow(None)
    # A full disk also ends in failed tests, but with no new results.
    if status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) and modified(results) != stale:
        (folder / FINISHED).touch()
        finished = [str(night) for night in nights(folder.parent) if (night / FINISHED).exists()]
        if len(finished) > 1:
            cli.main(["compare", *finished[-TREND_NIGHTS:], f"--output={folder / 'trend.html'}"])
    return status


def modified(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def tell_workflow(folder: Path | None) -> None:
    """Later steps of a GitHub job publish this folder, so that they never take an older one."""
    if outputs := os.environ.get("GITHUB_OUTPUT"):
        with Path(outputs).open("a", encoding="utf-8") as file:
            file.write(f"folder={folder or ''}\n")


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except InputError as problem:
        print(f"nightly: {problem}", file=sys.stderr)
        sys.exit(pytest.ExitCode.USAGE_ERROR)
