"""A board's core as a debugger sees it: its state, its registers and its memory."""

import ctypes
import enum
from collections.abc import Callable, Collection

from desync_hil.emulator.native import Allocation, library

SRAM_BASE = 0x5C000000
SRAM_SIZE = 256 << 10
LR, SPSR = 14, 16  # register numbers


class State(enum.IntEnum):
    RUNNING = 0
    IDLE = 1
    STOPPED = 2
    HALTED = 3  # by the debug unit


class Stop(enum.Enum):
    BREAKPOINT = enum.auto()
    BKPT = enum.auto()


class Query(enum.IntEnum):
    """What the library can be asked about a board. The numbers are those of core/emulator.h."""

    STATE = 0
    NEXT_PC = 1
    CPSR = 2
    LEDS = 3
    TURN_AT = 4
    LINE_FREE_AT = 5
    BUSY_SINCE = 6
    FLASH_ERASES = 7
    PMIC_CALLS = 8
    SPI_WORDS = 9
    NOW = 10


class Cpu:
    def __init__(self, allocation: Allocation, board: int) -> None:
        self.on_stop: Callable[[Stop], None] | None = None  # set while debugging is enabled
        self._allocation = allocation  # which `board` points into
        self._board = board

    def query(self, what: Query) -> int:
        return int(library().host_query(self._board, what))

    @property
    def state(self) -> State:
        return State(self.query(Query.STATE))

    @property
    def pc(self) -> int:
        return self.query(Query.NEXT_PC)

    @property
    def cpsr(self) -> int:
        return self.query(Query.CPSR)

    def stop(self, state: State) -> None:
        library().host_set_state(self._board, state, self.on_stop is not None)

    def resume(self, cpsr: int, pc: int, breakpoints: Collection[int] = ()) -> None:
        """Let the core run on from `pc`, with whatever a debugger has put in memory."""
        addresses = (ctypes.c_uint32 * len(breakpoints))(*breakpoints)
        library().host_resume(self._board, cpsr, pc, addresses, len(addresses))

    def register(self, mode: int, number: int) -> int:
        return int(library().host_register(self._board, mode, number)[0])

    def set_register(self, mode: int, number: int, value: int) -> None:
        library().host_register(self._board, mode, number)[0] = value

    def read(self, address: int, size: int = 4) -> int | None:
        """Read from the board's address space, and return None if the access aborts."""
        value: int = library().host_read(self._board, address, size)
        return None if value < 0 else value

    def peek(self, address: int) -> int | None:
        """The word that holds an address, read without the board noticing; None if it has none."""
        value: int = library().debugger_peek(self._board, address)
        return None if value < 0 else value

    def attach(self, debugger: ctypes.Structure) -> None:
        """Have the library show each instruction to this `struct debugger` before it runs."""
        library().debugger_attach(self._board, self._allocation.lend("debugger", debugger))

    def write(self, address: int, size: int, value: int) -> bool:
        """Write to the board's address space, and return False if the access aborts."""
        return bool(library().host_write(self._board, address, size, value))
