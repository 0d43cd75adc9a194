"""The append-only journal: one JSON object a line. docs/reference/results.md has the format."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from desync_hil.errors import CannotWrite, InputError
from desync_hil.results.records import JournalRecord, parse

Record = dict[str, Any]


def journals(folder: Path) -> list[Path]:
    """List a run's journals: the main process's first, and then those of xdist's workers."""
    return sorted(folder.glob("journal*.jsonl"), key=lambda path: path.stem)


def read_journal(path: Path, offset: int = 0) -> Iterator[Record | None]:
    """The lines in order as plain data, with None for each that is torn."""
    with path.open("rb") as file:
        file.seek(offset)
        for line in file:
            try:
                record = json.loads(line)
            except ValueError:
                record = None
            yield record if isinstance(record, dict) and "type" in record else None


def read_records(path: Path, offset: int = 0) -> Iterator[tuple[str, JournalRecord | None]]:
    """Each record with its file and line, and None for a torn one. Raises InputError.

    Lines are counted from the byte at `offset`.
    """
    try:
        for number, data in enumerate(read_journal(path, offset), 1):
            place = f"{path}:{number}"
            if data is None:
                yield place, None
                continue
            with reading(place):
                record = parse(data)
            if record:
                yield place, record
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@contextlib.contextmanager
def reading(place: object) -> Iterator[None]:
    """Turn whatever error a damaged record leads to into an InputError that names its place."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{place}: this record is damaged ({error!r})") from None


def has_session(path: Path) -> bool:
    """Whether a journal has a header. It has none if its writer was killed during the
    first line.
    """
    return any(record and record["type"] == "session" for record in read_journal(path))


def holds(value: object, stored: object) -> bool:
    """Whether `value` has all that was stored, and perhaps more keys."""
    if isinstance(value, dict) and isinstance(stored, dict):
        return all(holds(value.get(key), each) for key, each in stored.items())
    if isinstance(value, list) and isinstance(stored, list):
        return len(value) == len(stored) and all(map(holds, value, stored))
    return value == stored


def open_to_append(path: Path) -> BinaryIO:
    """Open a file to append to. A last line that a kill or a full disk cut short is ended first, so
    that it spoils no other.
    """
    file = path.open("a+b")
    if file.tell():
        file.seek(-1, os.SEEK_END)
        if file.read(1) != b"\n":
            file.write(b"\n")
    return file


def cannot_write(path: Path, error: OSError) -> CannotWrite:
    return CannotWrite(
        f"cannot write {path}: {error.strerror}. Every finished trial is kept; "
        "mend that, then carry on with --testbed-resume"
    )


class Journal:
    def __init__(self, folder: Path, worker: str | None) -> None:
        self.path = folder / (f"journal-{worker}.jsonl" if worker else "journal.jsonl")

    def append(self, record: JournalRecord) -> JournalRecord:
        """Put a record on the disk before returning, and return it as a reader will find it."""
        line = json.dumps(record.as_data(), separators=(",", ":"), allow_nan=False, default=str)
        stored = parse(json.loads(line))  # first, as a line that is refused would spoil the run
        assert stored
        try:
            with open_to_append(self.path) as file:
                file.write(line.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise cannot_write(self.path, error) from None
        return stored
