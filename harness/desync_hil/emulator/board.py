"""One iMote2: what a cable, a flasher, a power switch and an inspector can reach."""

import enum
import random
from collections.abc import Callable, Iterable
from math import inf

from desync_hil.emulator.cpu import SRAM_BASE, SRAM_SIZE, Cpu, Query
from desync_hil.emulator.flash import Flash
from desync_hil.emulator.inspection import Coverage, inspect_board
from desync_hil.emulator.native import NEVER, SECOND, Allocation, library
from desync_hil.imote2 import SMALLEST_STACK, Defect, Inspection

BYTE_TIME = 10 / 115200  # on the serial line

_LEDS = ("red", "green", "blue")
_BUTTON = 1  # among the PMIC's events


class Mark(enum.IntEnum):
    """Bits for each byte of SRAM, as in core/variables.h."""

    GUARDED = 1
    SMALL = 2
    FIRST = 4


class Board:
    """One emulated iMote2. It starts switched off, with blank flash."""

    def __init__(
        self,
        number: int,
        allocation: Allocation,
        index: int,
        rng: random.Random,
        *,
        ppm: float,
        unique_id: int,
    ) -> None:
        self.number = number
        self.ppm = ppm
        self.powered = False
        self.flash = Flash(unique_id)
        self.after_reset: Callable[[], None] | None = None  # a debug unit may hold the CPU
        self._allocation = allocation
        self._rng = rng
        array = allocation.lend((number, "flash"), self.flash.array)
        self._pointer: int = library().emulator_board(allocation.pointer, index, array, ppm)
        self.cpu = Cpu(allocation, self._pointer)

    @property
    def leds(self) -> set[str]:
        lit = self.cpu.query(Query.LEDS)
        return {colour for bit, colour in enumerate(_LEDS) if lit >> bit & 1}

    @property
    def turn_at(self) -> float:
        """When the board next has something to do."""
        when = self.cpu.query(Query.TURN_AT)
        return inf if when >= NEVER else when / SECOND

    @property
    def line_free_at(self) -> float:
        """When the last byte from the host will have arrived."""
        return self.cpu.query(Query.LINE_FREE_AT) / SECOND

    @property
    def busy_since(self) -> float:
        """When the CPU last left idle or reset."""
        return self.cpu.query(Query.BUSY_SINCE) / SECOND

    @property
    def flash_erases(self) -> int:
        """How many sectors have been erased by command."""
        return self.cpu.query(Query.FLASH_ERASES)

    @property
    def pmic_calls(self) -> int:
        """How many I2C transfers have been started since the reset."""
        return self.cpu.query(Query.PMIC_CALLS)

    @property
    def spi_words(self) -> int:
        """How many words SSP3 has been given since the reset."""
        return self.cpu.query(Query.SPI_WORDS)

    def set_power(self, on: bool) -> None:
        if on != self.powered:
            self.powered = on
            library().host_set_power(self._pointer, on, self._rng.getrandbits(64))
            self.was_reset()

    def reset(self, cause: int = 1) -> None:
        """Pulse the reset line, or else reset as for another `cause`, which is a bit of RCSR."""
        library().host_reset(self._pointer, cause)
        self.was_reset()

    def was_reset(self) -> None:
        self.cpu.on_stop = None
        if self.after_reset:
            self.after_reset()

    def press_button(self) -> None:
        """Press the button. That resets nothing: the PMIC reports it, and the program decides."""
        self.raise_pmic_events(_BUTTON)

    def raise_pmic_events(self, events: int) -> None:
        """Set these bits of the PMIC's three event registers, of which the first is the low byte.

        Bit 0 is the button. Bits 1 to 21 tell of the charger, USB, its watchdog and its supplies.
        """
        library().host_raise_pmic_events(self._pointer, events)

    def set_defects(self, defects: Defect, missed_call: int = 0, hung_word: int = 0) -> None:
        """Break these parts, and mend the others. A reset mends nothing.

        `missed_call` is the one of the `pmic_calls` that the PMIC does not acknowledge.
        `hung_word` is the one of the `spi_words` from which SSP3 hangs, until it is next disabled.
        """
        library().host_break(self._pointer, defects, missed_call, hung_word)

    def hold_main_loop(self, seconds: float) -> None:
        """Run only handlers and other code that masks IRQs, for so long or until a reset."""
        library().host_hold(self._pointer, round(seconds * SECOND))

    def program(self, image: bytes) -> None:
        """Put an image in flash and reset, as a flasher does."""
        self.flash.load(image)
        self.reset()

    def write(self, data: bytes) -> None:
        """Send bytes down the serial line."""
        if not library().host_send(self._pointer, bytes(data), len(data)):
            raise MemoryError

    def inspect(self, afresh: bool = False) -> Inspection:
        """What has been seen so far. With `afresh`, a new record then begins."""
        return inspect_board(self._pointer, afresh)

    def watch(self, variables: Iterable[range] | None, padding: Iterable[range] = ()) -> None:
        """Report overruns and races in SRAM, after start-up. None ends the watching."""
        marks = None if variables is None else _marks(variables, padding)
        library().host_watch(self._pointer, self._allocation.lend((self.number, "marks"), marks))

    def cover(self, coverage: Coverage | None) -> None:
        """Note the instructions that run, or with None stop doing so."""
        sizes = self._allocation.lend((self.number, "coverage"), coverage and coverage.sizes)
        library().host_cover(self._pointer, sizes)


def _marks(variables: Iterable[range], padding: Iterable[range]) -> bytearray:
    marks = bytearray(SRAM_SIZE)
    for span in padding:
        _mark(marks, span, Mark.GUARDED)
    for span in variables:
        small = Mark.SMALL if len(span) < SMALLEST_STACK else 0
        _mark(marks, span, small)
        _mark(marks, span[:1], small | Mark.FIRST)
    return marks


def _mark(marks: bytearray, span: range, mark: int) -> None:
    start, stop = (min(max(at - SRAM_BASE, 0), SRAM_SIZE) for at in (span.start, span.stop))
    marks[start:stop] = bytes([mark]) * (stop - start)
