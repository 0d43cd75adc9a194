"""SSP3 as an SPI master, by programmed I/O."""

from collections import deque
from collections.abc import Callable
from math import ceil

from desync_hil.emulator.bus import Latch, Registers
from desync_hil.emulator.crash import Misuse
from desync_hil.emulator.timeline import Timeline

_BASE = 0x41900000
_HERTZ = 13e6
_DEPTH = 16
_ENABLE = 0x80
_FORMAT = 0x30
_MODE = 0x0300001C  # slave, clock phase and polarity, loop-back
_NOT_FULL, _NOT_EMPTY, _BUSY, _OVERRUN = 0x04, 0x08, 0x10, 0x80

# Takes a word and its size in bytes, and gives the word that came back.
Slave = Callable[[int, int], int]


def _nobody(word: int, size: int) -> int:
    return 0


class Ssp:
    def __init__(self, timeline: Timeline, slave: Slave, slave_hertz: float) -> None:
        self.done_at = 0.0  # when the last word has been shifted
        self._timeline = timeline
        self._wired_slave = slave
        self._slave_hertz = slave_hertz
        self._control0 = Latch(0, self._reconfigure)
        self._control1 = Latch(0, self._reconfigure)
        self._received: deque[int] = deque()  # words still being shifted included
        self._overrun = 0
        self.wire(False, False)

    def wire(self, outputs: bool, inputs: bool) -> None:
        """Say whether the pins carry clock and data out, and data in."""
        self._outputs, self._inputs = outputs, inputs
        self._reconfigure()

    def _reconfigure(self) -> None:
        control = self._control0.value
        bits = (control & 15) + 1
        hertz = _HERTZ / ((control >> 8 & 0xFFF) + 1)
        self._enabled = control & _ENABLE
        self._size = bits // 8
        self._word_time = bits / hertz
        self._input_mask = (1 << bits) - 1 if self._inputs else 0
        plain_spi = not (control & _FORMAT or self._control1.value & _MODE or bits % 8)
        understood = self._outputs and plain_spi and hertz <= self._slave_hertz
        self._slave = self._wired_slave if understood else _nobody
        if not self._enabled:
            self._received.clear()

    def _shifting(self) -> int:
        return max(0, ceil((self.done_at - self._timeline.now) / self._word_time - 1e-3))

    def _write_data(self, word: int) -> None:
        if not self._enabled:
            return
        now = self._timeline.now
        self.done_at = (self.done_at if self.done_at > now else now) + self._word_time
        answer = self._slave(word, self._size) & self._input_mask
        if len(self._received) < _DEPTH:
            self._received.append(answer)
        else:
            self._overrun = _OVERRUN

    def _read_data(self) -> int:
        received = self._received
        if not received or (
            self.done_at > self._timeline.now and len(received) <= self._shifting()
        ):
            raise Misuse("SSDR read before a word had arrived")
        return received.popleft()

    def _read_status(self) -> int:
        self._timeline.poll_until(self.done_at)
        shifting = self._shifting() if self.done_at > self._timeline.now else 0
        arrived = max(0, len(self._received) - shifting)
        status = self._overrun | (arrived - 1 & 15) << 12 | (_NOT_EMPTY if arrived else 0)
        return status | (_BUSY if shifting else 0) | (_NOT_FULL if shifting < _DEPTH else 0)

    def _write_status(self, value: int) -> None:
        self._overrun &= ~value

    def registers(self) -> Registers:
        return {
            _BASE + 0x00: self._control0.register,
            _BASE + 0x04: self._control1.register,
            _BASE + 0x08: (self._read_status, self._write_status),
            _BASE + 0x10: (self._read_data, self._write_data),
            _BASE + 0x28: Latch().register,
        }
