"""Choosing a run's folder, so that no earlier result is overwritten."""

import re
import time
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from desync_hil.errors import InputError
from desync_hil.results.journal import journals

_DEFAULT_PARENT = Path("testbed-results")
_OURS = (
    "journal*.jsonl",
    "results.json",
    "results-*.json",
    "report.html",
    "report-*.html",
    "serial",
)


def claim_folder(given: Path | None, testbed: str, resume: bool) -> tuple[Path, FileLock]:
    """The folder, locked until the lock is released or this process ends."""
    try:
        folder = (given or _default(testbed, resume)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock")
        lock.acquire(timeout=0)
        if not resume:
            _set_aside(folder)
    except Timeout:
        raise InputError(f"another run is writing to {folder}; choose another folder") from None
    except OSError as error:
        where = error.filename or given
        raise InputError(f"cannot keep results in {where}: {error.strerror}") from None
    return folder, lock


def _default(testbed: str, resume: bool) -> Path:
    slug = re.sub(r"[^A-Za-z0-9_-]+", "_", testbed)[:60]
    earlier = _DEFAULT_PARENT.glob(f"{slug}-{'[0-9]' * 8}-{'[0-9]' * 6}*")
    if resume and (runs := sorted(path for path in earlier if journals(path))):
        return runs[-1]
    return _new_folder(_DEFAULT_PARENT, f"{slug}-{_stamp(time.time())}")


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
