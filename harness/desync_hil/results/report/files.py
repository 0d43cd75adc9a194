"""Writing an output whole or not at all, and never over what a run recorded."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from desync_hil.errors import InputError
from desync_hil.escape import escape
from desync_hil.results.journal import journals

REPORT = "report.html"
_RECORDS = ("journal*.jsonl", "results.json", REPORT, "serial/mote-*.log", "serial/*/mote-*.log")


def refuse_record(path: Path) -> None:
    """Raise InputError if `path` is one of the files that belong to a stored run."""
    target = Path(os.path.realpath(path))
    for pattern in _RECORDS:
        if target.match(pattern) and journals(target.parents[pattern.count("/")]):
            raise InputError(f"{path} is part of a stored run; choose another file")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. Raises InputError."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device is written to in place
            with path.open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        unfinished = target.with_name(f".{os.getpid()}-{target.name[:50]}.part")
        try:
            with unfinished.open("wb") as file:
                yield file
            unfinished.replace(target)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(escape(text).encode())
