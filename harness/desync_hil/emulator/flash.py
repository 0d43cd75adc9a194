"""The contents of a board's flash. The chip's commands are in core/flash.c."""

import atexit
import functools
import mmap
import tempfile
from typing import IO

from desync_hil.errors import RackError

SIZE = 32 << 20
UNIQUE_ID_ADDRESS = 0x01FE0000
_SMALL_SECTOR = 32 << 10  # the first four
_LARGE_SECTOR = 128 << 10


@functools.cache
def _blank_file() -> IO[bytes]:
    """One erased chip that every board maps copy-on-write, so blank sectors cost nothing."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 - lasts as long as the process
    for _ in range(SIZE // _LARGE_SECTOR):
        file.write(b"\xff" * _LARGE_SECTOR)
    file.flush()
    atexit.register(file.close)
    return file


class Flash:
    def __init__(self, unique_id: int) -> None:
        self.unique_id = unique_id
        try:
            self.array = mmap.mmap(_blank_file().fileno(), SIZE, access=mmap.ACCESS_COPY)
        except OSError as error:
            raise RackError(
                f"this machine cannot emulate so many motes ({error.strerror}): each takes up to "
                "128 MiB of address space, and they share a temporary file of 32 MiB"
            ) from None
        self.array[UNIQUE_ID_ADDRESS : UNIQUE_ID_ADDRESS + 4] = unique_id.to_bytes(4, "little")

    def load(self, image: bytes) -> None:
        """Erase the sectors that an image at address 0 covers, and write it."""
        sector = _SMALL_SECTOR if len(image) <= _LARGE_SECTOR else _LARGE_SECTOR
        end = len(image) + -len(image) % sector
        self.array[:end] = image.ljust(end, b"\xff")
