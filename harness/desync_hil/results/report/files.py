"""Writing an output whole or not at all, and never over what a run recorded."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TextIO

from desync_hil.errors import InputError
from desync_hil.escape import escape
from desync_hil.results.journal import journals

REPORT = "report.html"
_RECORDS = ("journal*.jsonl", "results.json", REPORT, "serial/mote-*.log", "serial/*/mote-*.log")
_MOST_LINKS = 40  # that Linux follows in a row


def refuse_record(path: Path) -> None:
    """Raise InputError if `path` is one of the files that belong to a stored run."""
    target = Path(os.path.realpath(path))
    for pattern in _RECORDS:
        if target.match(pattern) and journals(target.parents[pattern.count("/")]):
            raise InputError(f"{path} is part of a stored run; choose another file")


def _descriptor(path: Path) -> int | None:
    """The number of the open file that a path such as /dev/stdout or /dev/fd/3 stands for."""
    descriptors = os.path.realpath("/dev/fd")
    with contextlib.suppress(OSError):  # which ends the search at the first that is no link
        for _ in range(_MOST_LINKS):
            if path.name.isdecimal() and os.path.realpath(path.parent) == descriptors:
                return int(path.name) if os.path.lexists(path) else None
            path = path.parent / path.readlink()
    return None


def lines_beside(output: Path | None, prints_file: bool) -> TextIO:
    """Where a command prints, so that it does not spoil an output that goes to standard output."""
    if output is None or _descriptor(output) != 1:
        return sys.stdout
    if prints_file:
        raise InputError("standard output can take only one format; give --output a file")
    return sys.stderr


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device or a file that the shell has opened for this process."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return _descriptor(path) is not None or not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _open_stream(path: Path) -> BinaryIO:
    descriptor = _descriptor(path)
    if descriptor is None:
        return path.open("wb")
    # Opening it again by its name would empty a file that the shell is appending to.
    return os.fdopen(descriptor, "wb", closefd=False)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. A stream is written to in place.

    Raises BrokenPipeError if a pipe's reader has gone, and InputError for any other trouble.
    """
    try:
        if is_stream(path):
            with _open_stream(path) as file:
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
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(escape(text).encode())
