"""The OS timer's first four channels and its watchdog."""

from collections.abc import Callable
from functools import partial
from math import inf

from desync_hil.emulator.bus import Latch, Registers
from desync_hil.emulator.pxa271.interrupts import Interrupts
from desync_hil.emulator.timeline import Timeline

_BASE = 0x40A00000
_HERTZ = 3_250_000
_WORD = 0xFFFFFFFF
_FIRST_SOURCE = 26
_WATCHDOG_CHANNEL = 3


class Timer:
    def __init__(
        self, timeline: Timeline, interrupts: Interrupts, ppm: float, bite: Callable[[], None]
    ) -> None:
        self._timeline = timeline
        self._interrupts = interrupts
        self._bite = bite
        self.clocked = False
        self._rate = _HERTZ * (1 + ppm * 1e-6)
        self._epoch = timeline.now  # when the unwrapped count was 0
        self._matches = [Latch(0, partial(self._arm, channel)) for channel in range(4)]
        self._due = [inf] * 4
        self._on_match = [partial(self._match, channel) for channel in range(4)]
        self._enabled = Latch(0, self._arm_all)
        self._status = 0
        self._watchdog = 0

    def stop(self) -> None:
        self._due = [inf] * 4

    def _read_counter(self) -> int:
        return int((self._timeline.now - self._epoch) * self._rate) & _WORD

    def _write_counter(self, value: int) -> None:
        self._epoch = self._timeline.now - (value + 0.5) / self._rate
        self._arm_all()

    def _arm_all(self) -> None:
        for channel in range(4):
            self._arm(channel)

    def _arm(self, channel: int) -> None:
        if not (self._enabled.value | self._watchdog << _WATCHDOG_CHANNEL) >> channel & 1:
            self._due[channel] = inf
            return
        count = int((self._timeline.now - self._epoch) * self._rate)
        # A match is on equality, so a value just passed comes a whole wrap later.
        ticks = ((self._matches[channel].value - count - 1) & _WORD) + 1
        self._due[channel] = due = self._epoch + (count + ticks + 0.01) / self._rate
        self._timeline.post(due, self._on_match[channel])

    def _match(self, channel: int) -> None:
        if self._due[channel] > self._timeline.now or not self.clocked:
            return
        if channel == _WATCHDOG_CHANNEL and self._watchdog:
            self._bite()
            return
        self._set_status(self._status | 1 << channel)
        self._due[channel] += (_WORD + 1) / self._rate
        self._timeline.post(self._due[channel], self._on_match[channel])

    def _set_status(self, status: int) -> None:
        self._status = status
        self._interrupts.drive(15 << _FIRST_SOURCE, status << _FIRST_SOURCE)

    def _write_watchdog(self, value: int) -> None:
        self._watchdog |= value & 1  # only a reset disarms it
        self._arm(_WATCHDOG_CHANNEL)

    def registers(self) -> Registers:
        return {
            **{_BASE + 4 * n: match.register for n, match in enumerate(self._matches)},
            _BASE + 0x10: (self._read_counter, self._write_counter),
            _BASE + 0x14: (lambda: self._status, lambda v: self._set_status(self._status & ~v)),
            _BASE + 0x18: (lambda: self._watchdog, self._write_watchdog),
            _BASE + 0x1C: self._enabled.register,
        }
