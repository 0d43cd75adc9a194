"""The clock manager, the power manager and the memory controller."""

from collections.abc import Callable

from desync_hil.emulator.bus import Latch, Registers, ignore
from desync_hil.emulator.crash import Misuse

CLOCK_SSP3, CLOCK_STUART, CLOCK_TIMER, CLOCK_POWER_I2C = 1 << 4, 1 << 5, 1 << 9, 1 << 15
RESET_HARDWARE, RESET_WATCHDOG = 1, 2

_CLOCKS_OF_MEMORY = 1 << 20 | 1 << 22
_PINS_HELD = 0x20
_PLLS_LOCKED = 3 << 28
_MEMORY_CONTROLLER = (0x00, 0x04, 0x08, 0x0C, 0x10, 0x14, 0x1C, 0x48, 0x64)


class System:
    def __init__(self, reset_causes: int, changed: Callable[[], None]) -> None:
        self.reset_causes = reset_causes
        self._changed = changed
        # A real chip starts with more units on. Starting with none is the stricter test.
        self._clocks = Latch(_CLOCKS_OF_MEMORY, self._clocks_written)
        self._sleep_status = _PINS_HELD
        self._power_config = Latch(0, changed)
        self._core_clock = Latch(0x107)
        self._oscillator = Latch()
        self._memory = {0x48000000 + offset: Latch() for offset in _MEMORY_CONTROLLER}

    def has_clock(self, unit: int) -> bool:
        return bool(self._clocks.value & unit)

    @property
    def pins_released(self) -> bool:
        return not self._sleep_status & _PINS_HELD

    @property
    def power_i2c_pins(self) -> bool:
        return bool(self._power_config.value & 0x40)

    def _clocks_written(self) -> None:
        if self._clocks.value & _CLOCKS_OF_MEMORY != _CLOCKS_OF_MEMORY:
            raise Misuse("CKEN turned off the clock of the memory that the code runs from")
        self._changed()

    def _clear_sleep_status(self, value: int) -> None:
        self._sleep_status &= ~value
        self._changed()

    def _clear_reset_causes(self, value: int) -> None:
        self.reset_causes &= ~value

    def registers(self) -> Registers:
        return {
            0x40F00004: (lambda: self._sleep_status, self._clear_sleep_status),
            0x40F0001C: self._power_config.register,
            0x40F00030: (lambda: self.reset_causes, self._clear_reset_causes),
            0x41300000: self._core_clock.register,
            0x41300004: self._clocks.register,
            0x41300008: (lambda: 3 if self._oscillator.value & 2 else 0, self._oscillator.write),
            0x4130000C: (lambda: self._core_clock.value | _PLLS_LOCKED, ignore),
            **{address: latch.register for address, latch in self._memory.items()},
        }
