"""The P30 NOR flash: 32 MiB that the CPU executes in place, and Intel's CFI command set."""

import ctypes
import functools
import mmap
import tempfile
from collections.abc import Generator
from typing import IO

SIZE = 32 << 20
UNIQUE_ID_ADDRESS = 0x01FE0000
_SMALL_SECTOR = 32 << 10  # the first four
_LARGE_SECTOR = 128 << 10
_BUFFER_WORDS = 32

_READ_ARRAY, _READ_STATUS, _READ_IDS, _READ_QUERY = 0xFF, 0x70, 0x90, 0x98
_CLEAR_STATUS, _ERASE, _PROGRAM, _PROGRAM_BUFFER, _PROTECT = 0x50, 0x20, (0x10, 0x40), 0xE8, 0x60
_CONFIRM, _LOCK, _LOCK_DOWN, _CONFIGURE = 0xD0, 0x01, 0x2F, 0x03
_READY, _ERASE_FAILED, _PROGRAM_FAILED, _WAS_LOCKED = 0x80, 0x20, 0x10, 0x02
_BAD_SEQUENCE = _ERASE_FAILED | _PROGRAM_FAILED
_LOCKED, _LOCKED_DOWN = 1, 3

_IDS = {0: 0x0089, 1: 0x891C}  # Intel; 256 Mbit with the small sectors at the bottom
_QUERY_TABLES = {
    0x10: b"QRY" + bytes.fromhex("0100 0a01 0000 0000"),  # Intel's commands; more at 0x10A
    0x1B: bytes.fromhex("17 20 85 95  08 09 0a 00  01 01 02 00"),  # voltages and times
    0x27: bytes.fromhex("19 0100 0600  02 0300 8000 fe00 0002"),  # size, buffer and sectors
    0x10A: b"PRI14" + bytes.fromhex("e6010000 01 0300 18 90 02 8000 03 03"),  # instant locking
}
_QUERY = {at + i: byte for at, table in _QUERY_TABLES.items() for i, byte in enumerate(table)}

# Is sent each write to the chip, as its address and half-word.
_Writes = Generator[None, tuple[int, int], None]


@functools.cache
def _blank_file() -> IO[bytes]:
    """One erased chip that every board maps copy-on-write, so blank sectors cost nothing."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 - lasts as long as the process
    for _ in range(SIZE // _LARGE_SECTOR):
        file.write(b"\xff" * _LARGE_SECTOR)
    file.flush()
    return file


def sector_of(address: int) -> range:
    size = _SMALL_SECTOR if address < _LARGE_SECTOR else _LARGE_SECTOR
    start = address - address % size
    return range(start, start + size)


class Flash:
    """Erasing and programming take no time, so the chip is always ready."""

    def __init__(self, unique_id: int) -> None:
        self.array = mmap.mmap(_blank_file().fileno(), SIZE, access=mmap.ACCESS_COPY)
        self.pointer = ctypes.addressof(ctypes.c_char.from_buffer(self.array))
        self.array[UNIQUE_ID_ADDRESS : UNIQUE_ID_ADDRESS + 4] = unique_id.to_bytes(4, "little")
        self.erases = 0  # sectors erased by command
        self.reset()

    def reset(self) -> None:
        self._mode = _READ_ARRAY
        self._status = _READY
        self._locks: dict[range, int] = {}  # a sector that is not here is locked
        self._commands = self._take_commands()
        next(self._commands)

    @property
    def reads_array(self) -> bool:
        return self._mode == _READ_ARRAY

    def load(self, image: bytes) -> None:
        """Erase the sectors that an image at address 0 covers, and write it."""
        end = sector_of(len(image) - 1).stop
        self.array[:end] = image.ljust(end, b"\xff")

    def read(self, address: int, size: int) -> int:
        if self._mode == _READ_ARRAY:
            return int.from_bytes(self.array[address : address + size], "little")
        if size == 4:
            return self._answer(address) | self._answer(address + 2) << 16
        return self._answer(address) >> 8 * (address & 1) & (1 << 8 * size) - 1

    def write(self, address: int, size: int, value: int) -> None:
        """The chip is 16 bits wide, so it sees a word as two writes."""
        for offset in range(0, size, 2):
            self._commands.send(((address + offset) % SIZE & ~1, value >> 8 * offset & 0xFFFF))

    def _answer(self, address: int) -> int:
        if self._mode == _READ_STATUS:
            return self._status
        sector = sector_of(address)
        index = (address - sector.start) // 2
        if index == 2:
            return self._locks.get(sector, _LOCKED)
        return _IDS.get(index) or (_QUERY.get(index, 0) if self._mode == _READ_QUERY else 0)

    def _take_commands(self) -> _Writes:
        while True:
            address, value = yield
            command = value & 0xFF
            if command in (_READ_ARRAY, _READ_STATUS, _READ_IDS, _READ_QUERY):
                self._mode = command
            elif command == _CLEAR_STATUS:
                self._status = _READY
            elif command in (*_PROGRAM, _PROGRAM_BUFFER, _ERASE, _PROTECT):
                self._mode = _READ_STATUS
                if command == _PROGRAM_BUFFER:
                    yield from self._program_buffer(sector_of(address))
                elif command == _ERASE:
                    self._erase(*(yield))
                elif command == _PROTECT:
                    self._protect(*(yield))
                else:
                    self._program(*(yield))

    def _may_change(self, address: int, failure: int) -> bool:
        locked = self._locks.get(sector_of(address), _LOCKED)
        if locked:
            self._status |= failure | _WAS_LOCKED
        return not locked

    def _program(self, address: int, value: int) -> None:
        if self._may_change(address, _PROGRAM_FAILED):
            self.array[address] &= value & 0xFF
            self.array[address + 1] &= value >> 8

    def _program_buffer(self, sector: range) -> _Writes:
        _, last = yield
        if last >= _BUFFER_WORDS:
            self._status |= _BAD_SEQUENCE
            return
        words = []
        for _ in range(last + 1):
            words.append((yield))
        _, value = yield
        if value & 0xFF != _CONFIRM or any(address not in sector for address, _ in words):
            self._status |= _BAD_SEQUENCE
            return
        for word in words:
            self._program(*word)

    def _erase(self, address: int, value: int) -> None:
        if value & 0xFF != _CONFIRM:
            self._status |= _BAD_SEQUENCE
        elif self._may_change(address, _ERASE_FAILED):
            sector = sector_of(address)
            self.array[sector.start : sector.stop] = b"\xff" * len(sector)
            self.erases += 1

    def _protect(self, address: int, value: int) -> None:
        sector = sector_of(address)
        lock = {_CONFIRM: 0, _LOCK: _LOCKED, _LOCK_DOWN: _LOCKED_DOWN}.get(value & 0xFF)
        if value & 0xFF == _CONFIGURE:  # burst reads, which change nothing here
            self._mode = _READ_ARRAY
        elif lock is None:
            self._status |= _BAD_SEQUENCE
        elif self._locks.get(sector) != _LOCKED_DOWN:
            self._locks[sector] = lock
