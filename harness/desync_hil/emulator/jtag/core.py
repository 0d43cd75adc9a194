"""A halted core as its debug handler sees it: registers and memory."""

from collections.abc import Sequence

from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import SPSR

_MODE = 0x1F
_WITHOUT_SPSR = (0x10, 0x1F)  # user and system

# By the handler's numbering: the id, the cache type and the control register.
_COPROCESSOR_AT_RESET = {0: 0x69054117, 1: 0x0B1AA1AA, 2: 0x78}
_BREAKPOINT_REGISTERS = (10, 11)


def _banked(mode: int) -> list[int]:
    numbers = list(range(8, 15))
    if mode & _MODE not in _WITHOUT_SPSR:
        numbers.append(SPSR)
    return numbers


class Core:
    def __init__(self, board: Board) -> None:
        self._cpu = board.cpu
        self.reset()

    def reset(self) -> None:
        self.aborted = False  # an access has failed
        self.coprocessor = dict(_COPROCESSOR_AT_RESET)

    @property
    def pc(self) -> int:
        return self._cpu.pc

    @property
    def cpsr(self) -> int:
        return self._cpu.cpsr

    def low_registers(self) -> list[int]:
        return [self._cpu.register(self.cpsr, number) for number in range(8)]

    def bank(self, mode: int) -> list[int]:
        """R8 to R14 of a mode, and its SPSR if it has one."""
        return [self._cpu.register(mode, number) for number in _banked(mode)]

    def set_bank(self, mode: int, values: Sequence[int]) -> None:
        for number, value in zip(_banked(mode), values, strict=True):
            self._cpu.set_register(mode, number, value)

    def resume(self, cpsr: int, low_registers: Sequence[int], pc: int) -> None:
        for number, value in enumerate(low_registers):
            self._cpu.set_register(cpsr, number, value)
        settings = (self.coprocessor.get(index, 0) for index in _BREAKPOINT_REGISTERS)
        self._cpu.resume(cpsr, pc, {setting & ~1 for setting in settings if setting & 1})

    def read(self, address: int, size: int) -> int:
        value = self._cpu.read(address, size)
        self.aborted |= value is None
        return value or 0

    def write(self, address: int, size: int, value: int) -> None:
        self.aborted |= not self._cpu.write(address, size, value)
