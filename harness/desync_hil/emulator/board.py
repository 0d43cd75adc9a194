"""One iMote2: what a cable, a flasher and a power switch can reach."""

import random
from collections.abc import Callable
from functools import partial
from math import inf

from desync_hil.emulator.air import Air
from desync_hil.emulator.bus import Bus
from desync_hil.emulator.cc2420.transceiver import Transceiver
from desync_hil.emulator.cpu import SRAM_BASE, SRAM_SIZE, Cpu, State
from desync_hil.emulator.crash import Crash, Misuse
from desync_hil.emulator.da9030 import Da9030
from desync_hil.emulator.flash import Flash
from desync_hil.emulator.pxa271.interrupts import Interrupts
from desync_hil.emulator.pxa271.soc import Soc
from desync_hil.emulator.pxa271.system import RESET_HARDWARE, RESET_WATCHDOG
from desync_hil.emulator.pxa271.uart import BYTE_TIME
from desync_hil.emulator.timeline import Timeline

_RUNNING, _IDLE = State.RUNNING, State.IDLE


class Board:
    """It starts switched off, with blank flash."""

    def __init__(
        self,
        number: int,
        timeline: Timeline,
        air: Air,
        rng: random.Random,
        *,
        ppm: float,
        unique_id: int,
        world_time: Callable[[], float],
        to_host: Callable[[bytes], None],
    ) -> None:
        self.number = number
        self.ppm = ppm
        self.powered = False
        self.timeline = timeline
        self.flash = Flash(unique_id)
        self._rng = rng
        self._world_time = world_time
        self._to_host = to_host
        self.line_free_at = 0.0  # when the last byte from the host will have arrived
        self.bus = Bus()
        self._interrupts = Interrupts(timeline)
        self._radio = Transceiver(number, timeline, air)
        self._pmic = Da9030(self._radio.set_supply)
        self._soc = self._new_soc(RESET_HARDWARE)
        self._bitten = False
        self.after_reset: Callable[[], None] | None = None  # a debug unit may hold the CPU
        self.cpu = Cpu(timeline, self.flash, self.bus, self._interrupts)

    @property
    def leds(self) -> set[str]:
        return {colour for colour, lit in self._soc.lit.items() if lit}

    def set_power(self, on: bool) -> None:
        if on == self.powered:
            return
        self.powered = on
        self._pmic.power_up()
        # SRAM comes up holding noise, not zeros.
        self.cpu.engine.mem_write(SRAM_BASE, self._rng.randbytes(SRAM_SIZE))
        self.reset()

    def reset(self) -> None:
        """Pulse the reset line."""
        self.catch_up()
        self._restart(RESET_HARDWARE)
        self.timeline.book_turn(self.timeline.now)

    def resume(self, pc: int, breakpoints: set[int]) -> None:
        """Let a halted CPU go on, as a debugger does."""
        self.catch_up()
        self.cpu.resume(pc, breakpoints)
        self.timeline.book_turn(self.timeline.now)

    def catch_up(self) -> None:
        """Bring a resting board's clock up to the world's, before acting on it from outside."""
        self.timeline.now = max(self.timeline.now, self._world_time())

    def program(self, image: bytes) -> None:
        """Put an image in flash and reset, as a flasher does."""
        self.flash.load(image)
        self.reset()

    def write(self, data: bytes) -> None:
        """Send bytes down the serial line."""
        when = max(self.line_free_at, self._world_time())
        for byte in data:
            when += BYTE_TIME
            self.timeline.post(when, partial(self._receive, byte))
        self.line_free_at = when

    def take_turn(self, when: float) -> None:
        timeline, cpu = self.timeline, self.cpu
        timeline.turn_at = -inf
        if timeline.now < when:
            timeline.now = when
        try:
            timeline.run_due()
            if cpu.state is _RUNNING or (self._interrupts.wake and cpu.state is _IDLE):
                cpu.run()
            if self._bitten:
                self._restart(self._soc.system.reset_causes | RESET_WATCHDOG)
        except Misuse as misuse:
            cpu.state = State.STOPPED
            raise Crash(self.number, cpu.pc & ~1, str(misuse)) from None
        finally:
            if cpu.state is _RUNNING:
                timeline.book_turn(timeline.now)
            elif timeline.events:
                timeline.book_turn(timeline.events[0][0])
            else:
                timeline.turn_at = inf

    def _receive(self, byte: int) -> None:
        self._soc.uart.receive(byte)

    def _watchdog_bite(self) -> None:
        """The CPU may be in mid-instruction, so the reset waits until it has stopped."""
        self.cpu.state = State.STOPPED
        self._bitten = True

    def _restart(self, causes: int) -> None:
        self._bitten = False
        self._soc.stop()
        self._soc = self._new_soc(causes)
        self.flash.reset()
        self.cpu.reset()
        if not self.powered:
            self.cpu.state = State.STOPPED
        if self.after_reset:
            self.after_reset()

    def _new_soc(self, causes: int) -> Soc:
        return Soc(
            self.timeline,
            self.bus,
            self._interrupts,
            self._radio,
            self._pmic,
            ppm=self.ppm,
            reset_causes=causes,
            to_host=self._to_host,
            watchdog_bite=self._watchdog_bite,
        )
