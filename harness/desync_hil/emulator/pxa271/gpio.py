"""The GPIO unit: levels, directions, alternate functions and edge detection."""

from collections.abc import Callable
from functools import partial

from desync_hil.emulator.bus import Latch, Reader, Registers, Writer, ignore, zero
from desync_hil.emulator.pxa271.interrupts import Interrupts

_BASE = 0x40E00000
_BANK_OFFSETS = (0, 4, 8, 0x100)
_SOURCES = 7 << 8  # pin 0, pin 1, and all the others


class _Bank:
    def __init__(self, changed: Callable[[], None]) -> None:
        self.outside = 0  # what other chips drive
        self.driven = 0
        self.edges = 0
        self.direction = Latch(0, changed)
        self.rising = Latch()
        self.falling = Latch()
        self.watchers: list[tuple[int, Callable[[bool], None]]] = []  # connected outputs only
        self.sample: Callable[[], None] | None = None


class Gpio:
    def __init__(self, interrupts: Interrupts, changed: Callable[[], None]) -> None:
        """`changed` hears of every change of direction or function."""
        self.released = False  # PSSR: until then, inputs are dead
        self._interrupts = interrupts
        self._changed = changed
        self._banks = [_Bank(self._reconnect) for _ in _BANK_OFFSETS]
        self._functions = [Latch(0, self._reconnect) for _ in range(8)]
        self._outputs: list[tuple[int, bool, Callable[[bool], None]]] = []

    def is_input(self, pin: int, function: int) -> bool:
        return self.released and self._mode(pin) == (0, function)

    def is_output(self, pin: int, function: int) -> bool:
        return self._mode(pin) == (1, function)

    def _mode(self, pin: int) -> tuple[int, int]:
        direction = self._banks[pin >> 5].direction.value >> (pin & 31) & 1
        return direction, self._functions[pin >> 4].value >> 2 * (pin & 15) & 3

    def connect_output(self, pin: int, undriven: bool, watcher: Callable[[bool], None]) -> None:
        """Tell `watcher` the pin's level, which is `undriven` unless it is a plain output."""
        self._outputs.append((pin, undriven, watcher))
        watcher(undriven)

    def sample_with(self, pin: int, sample: Callable[[], None]) -> None:
        """Call `sample` before the pin is read, for a level that is worked out on demand."""
        self._banks[pin >> 5].sample = sample

    def input(self, pin: int) -> Callable[[bool], None]:
        """The function by which another chip drives this pin."""
        bank, bit = self._banks[pin >> 5], 1 << (pin & 31)

        def drive(high: bool) -> None:
            if high == bool(bank.outside & bit):
                return
            bank.outside ^= bit
            detected = (bank.rising if high else bank.falling).value & bit
            if detected and self.released and not bank.direction.value & bit:
                bank.edges |= bit
                self._signal()

        return drive

    def _reconnect(self) -> None:
        for bank in self._banks:
            bank.watchers.clear()
        for pin, undriven, watcher in self._outputs:
            bank, bit = self._banks[pin >> 5], 1 << (pin & 31)
            connected = self.is_output(pin, 0)
            if connected:
                bank.watchers.append((bit, watcher))
            watcher(bool(bank.driven & bit) if connected else undriven)
        self._changed()

    def _signal(self) -> None:
        first, second, third, fourth = self._banks
        others = first.edges > 3 or second.edges or third.edges or fourth.edges
        self._interrupts.drive(_SOURCES, (first.edges & 3 | (4 if others else 0)) << 8)

    def _level(self, bank: _Bank) -> int:
        if bank.sample:
            bank.sample()
        outputs = bank.direction.value
        return bank.driven & outputs | (bank.outside & ~outputs if self.released else 0)

    def _bank_registers(self, bank: _Bank) -> dict[int, tuple[Reader, Writer]]:
        def set_high(value: int) -> None:
            bank.driven |= value
            for bit, watcher in bank.watchers:
                if value & bit:
                    watcher(True)

        def set_low(value: int) -> None:
            bank.driven &= ~value
            for bit, watcher in bank.watchers:
                if value & bit:
                    watcher(False)

        def clear_edges(value: int) -> None:
            bank.edges &= ~value
            self._signal()

        return {
            0x00: (partial(self._level, bank), ignore),
            0x0C: bank.direction.register,
            0x18: (zero, set_high),
            0x24: (zero, set_low),
            0x30: bank.rising.register,
            0x3C: bank.falling.register,
            0x48: (lambda: bank.edges, clear_edges),
        }

    def registers(self) -> Registers:
        table = {_BASE + 0x54 + 4 * n: latch.register for n, latch in enumerate(self._functions)}
        for start, bank in zip(_BANK_OFFSETS, self._banks, strict=True):
            table |= {_BASE + start + at: both for at, both in self._bank_registers(bank).items()}
        return table
