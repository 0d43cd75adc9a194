"""Each mote's raw serial traffic, as lines of `SECONDS < HEX` (from it) or `SECONDS > HEX`."""

import bisect
import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from desync_hil.errors import InputError
from desync_hil.results.journal import cannot_write, open_to_append

_LATEST_SECONDS = 1e8  # three years, so a later time has damaged digits
_TAIL_BYTES = 1 << 18  # which hold a whole line, however much was read at once


class Chunk(NamedTuple):
    seconds: float
    to_mote: bool
    data: bytes


def logs_of(folder: Path, worker: str | None) -> dict[int, Path]:
    """Return the paths of one rack's serial logs, by mote id."""
    paths = (folder / "serial" / (worker or "")).glob("mote-*.log")
    named = {path.stem.removeprefix("mote-"): path for path in paths}
    return dict(sorted((int(id), path) for id, path in named.items() if id.isdecimal()))


def read_log(path: Path, since: float = 0.0) -> Iterator[Chunk]:
    """Yield a log's chunks from the time `since` on, without reading those that come before."""
    try:
        with path.open("rb") as file:

            def time_at(offset: int) -> float:
                return next((chunk.seconds for chunk in _chunks(file, offset)), math.inf)

            offsets = range(file.seek(0, os.SEEK_END))
            yield from _chunks(file, bisect.bisect_left(offsets, since, key=time_at))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _chunks(file: BinaryIO, offset: int) -> Iterator[Chunk]:
    """Yield the chunks of the lines that begin at this offset or later."""
    file.seek(max(offset - 1, 0))
    if offset:
        file.readline()
    for line in file:
        try:
            stamp, direction, digits = line.split()
            chunk = Chunk(float(stamp), direction == b">", bytes.fromhex(digits.decode()))
        except ValueError:  # a kill has cut it short
            continue
        if 0 <= chunk.seconds < _LATEST_SECONDS:
            yield chunk


class TrafficLog:
    def __init__(self, folder: Path, worker: str | None) -> None:
        self._folder = folder / "serial" / (worker or "")
        self._files: dict[int, BinaryIO] = {}

    def end_seconds(self) -> float:
        """The time of the last line. After a kill, that is later than the journal's last record."""
        ends = [0.0]
        for path in self._folder.glob("mote-*.log"):
            with contextlib.suppress(OSError), path.open("rb") as file:  # add() will report it
                tail = max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0)
                ends += (chunk.seconds for chunk in _chunks(file, tail))
        return max(ends)

    def add(self, seconds: float, mote: int, to_mote: bool, data: bytes) -> None:
        line = f"{seconds:.6f} {'>' if to_mote else '<'} {data.hex()}\n".encode()
        try:
            if mote not in self._files:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._files[mote] = open_to_append(self._folder / f"mote-{mote}.log")
            self._files[mote].write(line)
        except OSError as error:
            raise cannot_write(self._folder, error) from None

    def flush(self) -> None:
        try:
            for file in self._files.values():
                file.flush()
        except OSError as error:
            raise cannot_write(self._folder, error) from None

    def close(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):  # flush() has reported it
                file.close()
