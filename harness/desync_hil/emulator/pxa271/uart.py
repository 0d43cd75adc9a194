"""STUART, wired to a host that is set to 115200 baud, 8N1."""

from collections import deque
from collections.abc import Callable
from math import ceil

from desync_hil.emulator.bus import Latch, Registers, ignore
from desync_hil.emulator.pxa271.interrupts import Interrupts
from desync_hil.emulator.timeline import Timeline

BYTE_TIME = 10 / 115200

_BASE = 0x40700000
_SOURCE = 1 << 20
_DIVISOR = 921600 // 115200
_8N1 = 0x03
_DIVISOR_ACCESS = 0x80
_RECEIVE, _TRANSMIT, _TIMEOUT, _UNIT_ON = 0x01, 0x02, 0x10, 0x40
_INTERRUPTS_OUT = 0x08
_TRIGGER_LEVELS = (1, 8, 16, 32)


class Uart:
    def __init__(
        self, timeline: Timeline, interrupts: Interrupts, to_host: Callable[[bytes], None]
    ) -> None:
        self.can_send = self.can_receive = False  # clock and pins, set by the SoC
        self._timeline = timeline
        self._interrupts = interrupts
        self._to_host = to_host
        self._divisor = [0, 0]
        self._enable = 0
        self._line = Latch()
        self._modem = Latch(0, self._signal)
        self._depth = 1
        self._trigger = 1
        self._received: deque[int] = deque()
        self._last_received = 0.0
        self._overrun = self._stopped = False
        self._sending = bytearray()  # the FIFO, the shift register and what the host has yet to get
        self._sent_at = 0.0  # when the last of them has left

    def _matches_host(self) -> bool:
        tuned = self._divisor == [_DIVISOR, 0] and self._line.value & 0x7F == _8N1
        return tuned and bool(self._enable & _UNIT_ON)

    def receive(self, byte: int) -> None:
        """A byte from the host has just ended on the wire."""
        if not (self.can_receive and self._matches_host()):
            return
        if len(self._received) < self._depth:
            self._received.append(byte)
        else:
            self._overrun = True
        self._last_received = self._timeline.now
        if self._enable & _TIMEOUT:
            self._timeline.post(self._last_received + 4.5 * BYTE_TIME, self._signal)
        self._signal()

    def stop(self) -> None:
        """A reset cuts off whatever is being sent."""
        self._deliver()
        self._sending.clear()
        self._enable = 0
        self._stopped = True

    def _unsent(self) -> int:
        return max(0, ceil((self._sent_at - self._timeline.now) / BYTE_TIME - 1e-3))

    def _has_room(self) -> bool:
        return self._unsent() <= self._depth // 2 + 1

    def _write_data(self, value: int) -> None:
        if self._line.value & _DIVISOR_ACCESS:
            self._divisor[0] = value & 0xFF
            return
        now = self._timeline.now
        if self._sent_at < now:
            self._sent_at = now
        elif self._sent_at - now > self._depth * BYTE_TIME:
            return  # the FIFO is full
        self._sent_at += BYTE_TIME
        if not self._sending:
            self._timeline.post(self._sent_at, self._deliver)
        self._sending.append(value & 0xFF)
        if self._enable & _TRANSMIT:
            self._signal()

    def _deliver(self) -> None:
        done = max(0, len(self._sending) - self._unsent())
        if done and self.can_send and self._matches_host():
            self._to_host(bytes(self._sending[:done]))
        del self._sending[:done]
        if self._sending:
            self._timeline.post(self._sent_at, self._deliver)

    def _read_data(self) -> int:
        if self._line.value & _DIVISOR_ACCESS:
            return self._divisor[0]
        byte = self._received.popleft() if self._received else 0
        self._signal()
        return byte

    def _read_enable(self) -> int:
        return self._divisor[1] if self._line.value & _DIVISOR_ACCESS else self._enable

    def _write_enable(self, value: int) -> None:
        if self._line.value & _DIVISOR_ACCESS:
            self._divisor[1] = value & 0xFF
        else:
            self._enable = value
            self._signal()

    def _write_fifo_control(self, value: int) -> None:
        self._depth = 64 if value & 1 else 1
        self._trigger = _TRIGGER_LEVELS[value >> 6 & 3] if value & 1 else 1
        if value & 2:
            self._received.clear()
        self._signal()

    def _cause(self) -> int:
        """The IIR's low bits; 1 is no interrupt."""
        if self._enable & _RECEIVE and len(self._received) >= self._trigger:
            return 0x04
        waited = self._timeline.now - self._last_received > 4 * BYTE_TIME
        if self._enable & _TIMEOUT and self._received and waited:
            return 0x0C
        return 0x02 if self._enable & _TRANSMIT and self._has_room() else 0x01

    def _signal(self) -> None:
        if self._stopped:  # an event from before a reset
            return
        raised = self._enable & _UNIT_ON and self._modem.value & _INTERRUPTS_OUT
        self._interrupts.drive(_SOURCE, _SOURCE if raised and self._cause() != 1 else 0)
        if self._enable & _TRANSMIT and not self._has_room():
            self._timeline.post(self._sent_at - (self._depth // 2 + 1) * BYTE_TIME, self._signal)

    def _read_status(self) -> int:
        status = bool(self._received) | self._overrun << 1
        self._overrun = False
        if self._sent_at <= self._timeline.now:
            return status | 0x60
        return status | self._has_room() << 5

    def registers(self) -> Registers:
        return {
            _BASE + 0x00: (self._read_data, self._write_data),
            _BASE + 0x04: (self._read_enable, self._write_enable),
            _BASE + 0x08: (self._cause, self._write_fifo_control),
            _BASE + 0x0C: self._line.register,
            _BASE + 0x10: self._modem.register,
            _BASE + 0x14: (self._read_status, ignore),
        }
