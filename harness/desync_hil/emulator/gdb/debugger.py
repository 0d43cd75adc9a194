"""One board under the debugger of core/debugger.c, which its program cannot notice."""

import ctypes
import enum
from ctypes import POINTER, c_bool, c_uint32
from typing import NamedTuple

from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import Query, State
from desync_hil.emulator.flash import SIZE as FLASH_SIZE
from desync_hil.emulator.native import SECOND

SP, PC, CPSR = 13, 15, 16  # places in Debugger.registers


class Use(enum.IntFlag):
    RUNS = 1
    WRITES = 2
    READS = 4


class Reason(enum.IntEnum):
    RESET = 0
    BREAKPOINT = 1
    WATCHPOINT = 2
    STEP = 3
    OVERRUN = 4
    STACK_OVERRUN = 5
    RACE = 6


class Point(NamedTuple):
    """A breakpoint or a watchpoint."""

    uses: Use
    address: int
    size: int
    #: gdb's two kinds of breakpoint work alike here, but each is set and removed by itself.
    is_hardware: bool = False


class RawPoint(ctypes.Structure):
    _fields_ = (("uses", c_uint32), ("address", c_uint32), ("size", c_uint32))


class RawDebugger(ctypes.Structure):  # as in core/debugger.h
    _fields_ = (
        ("points", POINTER(RawPoint)),
        ("point_count", c_uint32),
        ("step_pc", c_uint32),
        ("step_sp", c_uint32),
        ("is_stepping", c_bool),
        ("stops_at_reset", c_bool),
        ("has_seen_stack_overrun", c_bool),
        ("reason", c_uint32),
        ("uses", c_uint32),
        ("address", c_uint32),
        ("registers", c_uint32 * (CPSR + 1)),
    )


class Debugger:
    """The debugger of one mote. Its points and an unfinished step carry over to each new board."""

    def __init__(self) -> None:
        self.points: set[Point] = set()  # a change takes effect with resume()
        #: Whether the registers are shown as they were before the latest instruction. A fault is
        #: noticed only once its instruction has run.
        self.looks_back = False
        self._raw = RawDebugger()

    def attach(self, board: Board) -> None:
        self._cpu = board.cpu
        self._raw.has_seen_stack_overrun = False
        board.cpu.attach(self._raw)

    @property
    def hit(self) -> tuple[Reason, Use, int]:
        """Why the library last suspended the board, and the watchpoint's uses and the address."""
        return Reason(self._raw.reason), Use(self._raw.uses), self._raw.address

    @property
    def is_stepping(self) -> bool:
        return bool(self._raw.is_stepping)

    @property
    def seconds(self) -> float:
        return self._cpu.query(Query.NOW) / SECOND

    @property
    def registers(self) -> list[int]:
        if self.looks_back:
            return list(self._raw.registers)
        cpu, cpsr = self._cpu, self._cpu.cpsr
        return [*(cpu.register(cpsr, number) for number in range(PC)), cpu.pc, cpsr]

    def set_register(self, number: int, value: int) -> bool:
        """Set a register, and return False if it cannot be set now.

        This wakes an idle CPU, as a JTAG debugger does.
        """
        cpu = self._cpu
        if number > CPSR or self.looks_back or cpu.state is State.STOPPED:
            return False
        if number < PC:
            cpu.set_register(cpu.cpsr, number, value)
        cpu.resume(value if number == CPSR else cpu.cpsr, value if number == PC else cpu.pc)
        return True

    def read(self, address: int, count: int) -> bytes:
        """Read `count` bytes, or as many as come before an address that has no memory."""
        words = bytearray()
        for at in range(address & ~3, min(address + count, 1 << 32), 4):
            word = self._cpu.peek(at)
            if word is None:
                break
            words += word.to_bytes(4, "little")
        return bytes(words[address & 3 :][:count])

    def write(self, address: int, data: bytes) -> bool:
        """Write bytes to memory, and return False if any is refused.

        A write to flash is always refused, as the chip would take the bytes for commands.
        """
        if address < FLASH_SIZE or address + len(data) > 1 << 32:
            return False
        size = next(size for size in (4, 2, 1) if address % size == len(data) % size == 0)
        return all(
            self._cpu.write(address + at, size, int.from_bytes(data[at : at + size], "little"))
            for at in range(0, len(data), size)
        )

    def stop_at_reset(self) -> None:
        """Suspend the board before it next runs the instruction at address 0."""
        self._raw.stops_at_reset = True

    def resume(self, step: bool = False) -> None:
        """Let the board run on. With `step` it runs only the next instruction, and any interrupt
        handler that comes before that.
        """
        self.looks_back = False
        raw, registers = self._raw, self.registers
        points = [RawPoint(each.uses, each.address, each.size) for each in self.points]
        raw.points = (RawPoint * len(points))(*points)
        raw.point_count = len(self.points)
        raw.is_stepping, raw.step_pc, raw.step_sp = step, registers[PC], registers[SP]
        raw.stops_at_reset = step and registers[PC] != 0
