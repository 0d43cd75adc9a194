"""The power I2C unit as a polled master."""

from desync_hil.emulator.bus import Latch, Registers
from desync_hil.emulator.da9030 import Da9030
from desync_hil.emulator.timeline import Timeline

_BASE = 0x40F00180
_BYTE_TIME = 9 / 40e3
_START, _STOP, _TRANSFER, _ENABLED = 0x01, 0x02, 0x08, 0x60
_NAK, _UNIT_BUSY, _SENT, _RECEIVED, _BUS_ERROR = 0x02, 0x04, 0x40, 0x80, 0x400


class PowerI2c:
    def __init__(self, timeline: Timeline, device: Da9030) -> None:
        self.connected = False  # PCFR gives the unit its pins
        self._timeline = timeline
        self._device = device
        self._data = Latch()
        self._control = 0
        self._status = 0
        self._done_at = 0.0
        self._addressed = self._reading = False

    def _read_control(self) -> int:
        if self._control & _TRANSFER and self.connected and self._control & _ENABLED == _ENABLED:
            self._timeline.poll_until(self._done_at)
            if self._timeline.now >= self._done_at:
                self._control &= ~_TRANSFER
                self._transfer()
        return self._control

    def _write_control(self, value: int) -> None:
        if value & ~self._control & _TRANSFER:
            self._done_at = self._timeline.now + _BYTE_TIME
        self._control = value

    def _transfer(self) -> None:
        byte = self._data.value & 0xFF
        done = _SENT
        if self._control & _START:
            self._addressed = self._device.start(byte >> 1)
            self._reading = bool(byte & 1)
        elif self._addressed and self._reading:
            self._data.value = self._device.read()
            done = _RECEIVED
        elif self._addressed:
            self._device.write(byte)
        self._status = self._status & ~(_NAK | _UNIT_BUSY) | done
        if not self._addressed:
            self._status |= _NAK | _BUS_ERROR
        elif self._control & _STOP:
            self._addressed = False
        else:
            self._status |= _UNIT_BUSY

    def _read_status(self) -> int:
        self._read_control()
        return self._status

    def _write_status(self, value: int) -> None:
        self._status &= ~(value & (_SENT | _RECEIVED | _BUS_ERROR))

    def registers(self) -> Registers:
        return {
            _BASE + 0x08: self._data.register,
            _BASE + 0x10: (self._read_control, self._write_control),
            _BASE + 0x18: (self._read_status, self._write_status),
        }
