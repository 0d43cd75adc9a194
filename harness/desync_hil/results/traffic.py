"""Each mote's raw serial traffic, as lines of `SECONDS < HEX` (from it) or `SECONDS > HEX`."""

import contextlib
from pathlib import Path
from typing import BinaryIO

from desync_hil.results.journal import cannot_write, open_to_append


class TrafficLog:
    def __init__(self, folder: Path, worker: str | None) -> None:
        self._folder = folder / "serial" / (worker or "")
        self._files: dict[int, BinaryIO] = {}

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
