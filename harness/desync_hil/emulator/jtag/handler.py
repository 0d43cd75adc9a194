"""The protocol of the debug handler that OpenOCD loads, modelled rather than executed."""

from collections.abc import Generator
from typing import TypeVar

from desync_hil.emulator.jtag.core import Core

_Result = TypeVar("_Result")
# Yields a word to send it, and None to be sent one.
_Exchange = Generator[int | None, int | None, _Result]
Session = _Exchange[None]

_GET_BANK, _SET_BANK = 0x00, 0x01
_READS, _WRITES = (0x11, 0x12, 0x14), (0x21, 0x22, 0x24)  # the low digit is the size
_RESUMES = (0x30, 0x31)  # the second also starts a trace
_GET_COPROCESSOR, _SET_COPROCESSOR = 0x40, 0x41
_CLEAN_DATA_CACHE = 0x50
_CLEAR_ABORT, _READ_TRACE = 0x60, 0x61
_TRACE_WORDS = 258


def _receive(count: int) -> _Exchange[list[int]]:
    words = []
    for _ in range(count):
        word = yield None
        assert word is not None
        words.append(word)
    return words


class Handler:
    def __init__(self, core: Core) -> None:
        self._core = core

    def run(self) -> Session:
        """Talk to the debugger, from a debug exception until the program resumes."""
        core = self._core
        first, *others = core.low_registers()
        yield from (first, core.pc + 4, *others, core.cpsr, *core.bank(core.cpsr))
        while True:
            (command,) = yield from _receive(1)
            if command in _RESUMES:
                cpsr, *descending, pc = yield from _receive(10)
                core.resume(cpsr, descending[::-1], pc)
                return
            yield from self._obey(command)

    def _obey(self, command: int) -> Session:
        """Carry out one command. Upkeep of the caches and the trace has nothing to act on here."""
        core, size = self._core, command & 7
        if command in _READS:
            address, count = yield from _receive(2)
            for index in range(count):
                yield core.read(address + index * size, size)
        elif command in _WRITES:
            address, count = yield from _receive(2)
            for index in range(count):
                (value,) = yield from _receive(1)
                core.write(address + index * size, size, value)
        elif command == _GET_BANK:
            (mode,) = yield from _receive(1)
            yield from core.bank(mode)
        elif command == _SET_BANK:
            (mode,) = yield from _receive(1)
            core.set_bank(mode, (yield from _receive(len(core.bank(mode)))))
        elif command == _GET_COPROCESSOR:
            (index,) = yield from _receive(1)
            yield core.coprocessor.get(index, 0)
        elif command == _SET_COPROCESSOR:
            index, core.coprocessor[index] = yield from _receive(2)
        elif command == _CLEAN_DATA_CACHE:
            yield from _receive(1)
        elif command == _CLEAR_ABORT:
            core.aborted = False
        elif command == _READ_TRACE:
            yield from [0] * _TRACE_WORDS
