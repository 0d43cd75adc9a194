"""Choosing a run's folder, so that no earlier result is overwritten."""

import contextlib
import fcntl
import re
import time
from collections.abc import Iterable
from datetime import datetime
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from desync_hil.errors import InputError
from desync_hil.results.coverage import LCOV
from desync_hil.results.journal import journals, read_records
from desync_hil.results.records import SessionRecord

_DEFAULT_PARENT = "testbed-results"
_LOCK = ".lock"
_PROBE_SECONDS = 0.2  # is_being_written() holds the lock for far less than this
_JUDGEMENTS = ("results.json", "report.html")
_FOLDERS = ("serial", "flashing", "repeat")
_OURS = ("journal*.jsonl", *_JUDGEMENTS, "results-*.json", "report-*.html", *_FOLDERS, LCOV)


def claim_folder(
    given: Path | None, testbed: str, resume: bool, start: Path = Path()
) -> tuple[Path, FileLock]:
    """Choose a run's folder and lock it, until the lock is released or this process ends."""
    try:
        found = given
        if not found and resume:
            found = latest_run(testbed, start)
        name = f"{_slug(testbed)}-{_stamp(time.time())}"
        folder = (found or _new_folder(start / _DEFAULT_PARENT, name)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK, thread_local=False)
        lock.acquire(timeout=_PROBE_SECONDS)
        if not resume:
            _set_aside(folder)
    except Timeout:
        raise InputError(f"another run is writing to {folder}; choose another folder") from None
    except OSError as error:
        where = error.filename or given
        raise InputError(f"cannot keep results in {where}: {error.strerror}") from None
    return folder, lock


def is_being_written(folder: Path) -> bool:
    """Whether a session holds the folder's lock. Unlike FileLock, this writes nothing to it."""
    try:
        with (folder / _LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def withdraw_verdict(folder: Path) -> None:
    """Delete results.json and the report, so that a run that goes on does not keep its earlier
    verdict should it now be killed.
    """
    for name in _JUDGEMENTS:
        with contextlib.suppress(OSError):  # writing the new one says what is wrong
            (folder / name).unlink()


def latest_run(testbed: str, start: Path) -> Path | None:
    """The testbed's latest folder in the default place."""
    named = (start / _DEFAULT_PARENT).glob(f"{_slug(testbed)}-{'[0-9]' * 8}-{'[0-9]' * 6}*")
    return max(filter(journals, named), key=lambda path: (order_of(path), path), default=None)


def order_of(folder: Path) -> float:
    """Return a key that sorts runs by when they began, even if the wall clock has stepped back."""
    with contextlib.suppress(InputError, ValueError):
        for _, record in read_records(folder / "journal.jsonl"):
            if isinstance(record, SessionRecord):
                return record.order or datetime.fromisoformat(record.started).timestamp()
    return 0.0


def next_order(folder: Path) -> float:
    """Return a new run's key for sorting. That is the time, or as much more as puts the run after
    those that lie beside it.
    """
    others = [*_subfolders(folder.parent), *_subfolders(folder / "earlier")]
    return max(time.time(), *(order_of(other) + 0.001 for other in [folder, *others]))


def _subfolders(parent: Path) -> Iterable[Path]:
    try:
        return list(parent.iterdir())
    except OSError:
        return ()


def _slug(testbed: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", testbed)[:60]


def _set_aside(folder: Path) -> None:
    if found := [path for pattern in _OURS for path in folder.glob(pattern)]:
        aside = _new_folder(folder / "earlier", _stamp(found[0].stat().st_mtime))
        for path in found:
            path.rename(aside / path.name)


def _stamp(seconds: float) -> str:
    return time.strftime("%Y%m%d-%H%M%S", time.gmtime(seconds))


def _new_folder(parent: Path, name: str) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt:03}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder
