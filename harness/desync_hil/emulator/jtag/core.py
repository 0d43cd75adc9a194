"""A halted core as its debug handler sees it: registers and memory."""

import contextlib
from collections.abc import Iterator, Sequence

from unicorn import arm_const

from desync_hil.emulator import bus, flash
from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import REGISTERS, SRAM_BASE, SRAM_SIZE
from desync_hil.emulator.crash import Misuse

_CPSR, _SPSR = arm_const.UC_ARM_REG_CPSR, arm_const.UC_ARM_REG_SPSR
_MODE, _THUMB = 0x1F, 0x20
_WITHOUT_SPSR = (0x10, 0x1F)  # user and system

# By the handler's numbering: the id, the cache type and the control register.
_COPROCESSOR_AT_RESET = {0: 0x69054117, 1: 0x0B1AA1AA, 2: 0x78}
_BREAKPOINT_REGISTERS = (10, 11)


class Core:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._engine = board.cpu.engine
        self.reset()

    def reset(self) -> None:
        self.aborted = False  # an access has failed
        self.coprocessor = dict(_COPROCESSOR_AT_RESET)

    @property
    def pc(self) -> int:
        return self._board.cpu.pc & ~1

    @property
    def cpsr(self) -> int:
        return int(self._engine.reg_read(_CPSR))

    def low_registers(self) -> list[int]:
        return [self._engine.reg_read(register) for register in REGISTERS[:8]]

    def bank(self, mode: int) -> list[int]:
        """R8 to R14 of a mode, and its SPSR if it has one."""
        with self._in_mode(mode) as registers:
            return [self._engine.reg_read(register) for register in registers]

    def set_bank(self, mode: int, values: Sequence[int]) -> None:
        with self._in_mode(mode) as registers:
            for register, value in zip(registers, values, strict=True):
                self._engine.reg_write(register, value)

    def resume(self, cpsr: int, low_registers: Sequence[int], pc: int) -> None:
        self._engine.reg_write(_CPSR, cpsr)
        for register, value in zip(REGISTERS[:8], low_registers, strict=True):
            self._engine.reg_write(register, value)
        settings = (self.coprocessor.get(index, 0) for index in _BREAKPOINT_REGISTERS)
        breakpoints = {setting & ~1 for setting in settings if setting & 1}
        self._board.resume(pc | bool(cpsr & _THUMB), breakpoints)

    def read(self, address: int, size: int) -> int:
        if address < flash.SIZE:
            return self._board.flash.read(address, size)
        if _in_sram(address, size):
            return int.from_bytes(self._engine.mem_read(address, size), "little")
        with self._on_bus() as wires:
            return wires.readers[address - bus.BASE]() & (1 << 8 * size) - 1
        return 0

    def write(self, address: int, size: int, value: int) -> None:
        value &= (1 << 8 * size) - 1
        if address < flash.SIZE:
            self._board.flash.write(address, size, value)
        elif _in_sram(address, size):
            self._engine.mem_write(address, value.to_bytes(size, "little"))
        else:
            with self._on_bus() as wires:
                wires.writers[address - bus.BASE](value)

    @contextlib.contextmanager
    def _on_bus(self) -> Iterator[bus.Bus]:
        self._board.catch_up()
        try:
            yield self._board.bus
        except Misuse:
            self.aborted = True

    @contextlib.contextmanager
    def _in_mode(self, mode: int) -> Iterator[list[int]]:
        cpsr = self.cpsr
        self._engine.reg_write(_CPSR, cpsr & ~_MODE | mode & _MODE)
        try:
            yield REGISTERS[8:] + ([] if mode & _MODE in _WITHOUT_SPSR else [_SPSR])
        finally:
            self._engine.reg_write(_CPSR, cpsr)


def _in_sram(address: int, size: int) -> bool:
    return SRAM_BASE <= address <= SRAM_BASE + SRAM_SIZE - size
