"""The peripheral bus: which register is where, and whether its unit has a clock."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeVar

from desync_hil.emulator.crash import Misuse

BASE = 0x40000000
SIZE = 0x0C000000

Reader = Callable[[], int]
Writer = Callable[[int], None]
Registers = Mapping[int, tuple[Reader, Writer]]

_Handler = TypeVar("_Handler")


class Unit(Protocol):
    def registers(self) -> Registers:
        """How to read and write each of the unit's addresses."""


def zero() -> int:
    return 0


def ignore(value: int) -> None:
    """The writer of a read-only register."""


class Latch:
    """A register that holds what was written, and may tell its unit."""

    __slots__ = ("_changed", "value")

    def __init__(self, value: int = 0, changed: Callable[[], None] | None = None) -> None:
        self.value = value
        self._changed = changed

    def read(self) -> int:
        return self.value

    def write(self, value: int) -> None:
        self.value = value
        if self._changed:
            self._changed()

    @property
    def register(self) -> tuple[Reader, Writer]:
        return self.read, self.write


class _Table(dict[int, _Handler]):
    def __init__(self, access: str) -> None:
        self._access = access

    def __missing__(self, offset: int) -> _Handler:
        raise Misuse(f"{self._access} 0x{BASE + offset:08x}, which is no emulated register")


class Bus:
    """Handlers by offset from BASE, as the CPU looks them up."""

    def __init__(self) -> None:
        self.readers = _Table[Reader]("read from")
        self.writers = _Table[Writer]("write to")

    def attach(self, unit: Unit, clocked: bool = True) -> None:
        """Map a unit. Without its clock it reads as zero and ignores writes."""
        for address, handlers in unit.registers().items():
            reader, writer = handlers if clocked else (zero, ignore)
            self.readers[address - BASE] = reader
            self.writers[address - BASE] = writer
