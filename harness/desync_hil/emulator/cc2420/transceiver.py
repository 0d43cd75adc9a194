"""The CC2420 behind its SPI port: power, crystal, registers, sending and receiving."""

import binascii
import functools
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from desync_hil.emulator.air import BYTE_TIME, Air, Frame
from desync_hil.emulator.cc2420.fifo import ReceiveFifo
from desync_hil.emulator.crash import Misuse
from desync_hil.emulator.timeline import Timeline

MAIN, MDMCTRL0, TXCTRL, FSCTRL, IOCFG0, MANFIDL, MANFIDH = 0x10, 0x11, 0x15, 0x18, 0x1C, 0x1E, 0x1F

_RESET_VALUES = {
    MAIN: 0xF800, MDMCTRL0: 0x0AE2, 0x13: 0xE080, 0x14: 0xA70F, TXCTRL: 0xA0FF, 0x16: 0x12E5,
    0x17: 0x0A56, FSCTRL: 0x4165, 0x19: 0x0344, IOCFG0: 0x0040, MANFIDL: 0x233D, MANFIDH: 0x3000,
}  # fmt: skip
_ADDRESS_FILTER, _AUTO_CRC, _AUTO_ACK, _LONG_TURNAROUND = 0x0800, 0x0020, 0x0010, 0x2000
_INVERT_FIFO, _INVERT_FIFOP, _INVERT_SFD, _INVERT_CCA = 0x400, 0x200, 0x100, 0x080
_PAN_ID, _SHORT_ADDRESS = 0x168, 0x16A

_REGULATOR_START = 600e-6
_CRYSTAL_START = 1e-3
_CALIBRATION = 192e-6
_SHORT_CALIBRATION = 128e-6
_RSSI_SETTLING = 128e-6
_RECEIVER_LAG = 3e-6
_GOOD_TRAILER, _BAD_TRAILER = bytes([0xF6, 0x80 | 108]), bytes([0xF6, 60])  # -55 dBm
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@functools.lru_cache(maxsize=8)
def _fcs(body: bytes) -> bytes:
    """CRC-16/KERMIT, which is XMODEM with every bit order reversed."""
    return binascii.crc_hqx(body.translate(_REVERSED), 0).to_bytes(2, "big").translate(_REVERSED)


def _unconnected(high: bool) -> None:
    pass


@dataclass
class Pins:
    fifo: Callable[[bool], None] = _unconnected
    fifop: Callable[[bool], None] = _unconnected
    sfd: Callable[[bool], None] = _unconnected
    cca: Callable[[bool], None] = _unconnected


class Transceiver:
    def __init__(self, number: int, timeline: Timeline, air: Air) -> None:
        self.pins = Pins()
        self.alive_at = inf  # from when it answers on SPI
        self._number = number
        self._timeline = timeline
        self._air = air
        self._supplied = self._regulator_on = self._out_of_reset = False
        self._regulator_ready_at = inf
        self._sending: Frame | None = None
        self._reset()
        air.attach(number, self._announce)

    def set_supply(self, on: bool) -> None:
        self._set_power(on, self._regulator_on, self._out_of_reset)

    def set_regulator(self, on: bool) -> None:
        self._set_power(self._supplied, on, self._out_of_reset)

    def set_reset_pin(self, high: bool) -> None:
        self._set_power(self._supplied, self._regulator_on, high)

    def _set_power(self, supplied: bool, regulator_on: bool, out_of_reset: bool) -> None:
        self._supplied, self._regulator_on = supplied, regulator_on
        self._out_of_reset = out_of_reset
        if not (supplied and regulator_on):
            self._regulator_ready_at = inf
        elif self._regulator_ready_at == inf:
            self._regulator_ready_at = self._timeline.now + _REGULATOR_START
        self.alive_at = self._regulator_ready_at if out_of_reset else inf
        if self.alive_at == inf:
            self._reset()

    def _reset(self) -> None:
        self.registers = [_RESET_VALUES.get(address, 0) for address in range(0x31)]
        self.ram = bytearray(0x180)
        self.received = ReceiveFifo()
        self.crystal_at = inf
        self._frequency = 0
        self._to_send = bytearray()
        self._was_sent = self._underflow = False
        self._switch_off()

    def _switch_off(self) -> None:
        if self._sending and self._sending.end > self._timeline.now:
            self._sending.damaged = True
        self._sending = None
        self._listening_at = inf
        self._stop_receiving()

    def _stop_receiving(self) -> None:
        self._receiving: Frame | None = None
        self._delivered = 0  # bytes of that frame put in the FIFO
        self._set_sfd(False)
        self.update_fifop()

    def status(self) -> int:
        now = self._timeline.now
        sending = self._sending is not None
        return (
            (now >= self.crystal_at) << 6
            | self._underflow << 5
            | sending << 3
            | (sending or now >= self._listening_at) << 2
            | (now >= self._listening_at + _RSSI_SETTLING) << 1
        )

    def write_register(self, address: int, value: int) -> None:
        if address == MAIN and not value & 0x8000:
            self._reset()
        elif address == MDMCTRL0 and value & _AUTO_ACK:
            raise Misuse("the CC2420's automatic acknowledgements are not emulated")
        elif address not in (MANFIDL, MANFIDH):
            self.registers[address] = value
        if address == IOCFG0:
            self._set_sfd(self._receiving is not None)
            self.update_fifop()

    def strobe(self, command: int) -> None:
        now = self._timeline.now
        if command == 0x01:  # SXOSCON
            self.crystal_at = min(self.crystal_at, now + _CRYSTAL_START)
        elif now < self.crystal_at:
            return
        elif command == 0x03:  # SRXON
            self._switch_off()
            self._frequency = self.registers[FSCTRL] & 0x3FF
            self._listening_at = now + _CALIBRATION
        elif command == 0x04 or (command == 0x05 and self._channel_clear()):  # STXON, STXONCCA
            self._send()
        elif command in (0x02, 0x06, 0x07):  # STXCAL, SRFOFF, SXOSCOFF
            self._switch_off()
            if command == 0x07:
                self.crystal_at = inf
        elif command == 0x08:  # SFLUSHRX
            self.received.flush()
            self._stop_receiving()
        elif command == 0x09:  # SFLUSHTX
            if self._sending:
                self._sending.damaged = True
            self._to_send.clear()
            self._was_sent = self._underflow = False
        elif command > 0x09:
            raise Misuse(f"the CC2420's strobe 0x{command:02x} is not emulated")

    def load(self, data: bytes) -> None:
        """Add to the transmit FIFO, which a frame already sent gives up."""
        if self._was_sent:
            self._to_send.clear()
            self._was_sent = False
        self._to_send += data[: 128 - len(self._to_send)]

    def _channel_clear(self) -> bool:
        now = self._timeline.now
        settled = now >= self._listening_at + _RSSI_SETTLING and not self._receiving
        return settled and not self._air.busy(self._number, self._frequency, now)

    def _send(self) -> None:
        self._switch_off()
        auto_crc = self.registers[MDMCTRL0] & _AUTO_CRC
        needed = 1 + (self._to_send[0] & 0x7F) - (2 if auto_crc else 0) if self._to_send else 1
        if self._underflow or not 0 < needed <= len(self._to_send):
            self._underflow = True
            return
        data = bytes(self._to_send[:needed])
        data += _fcs(data[1:]) if auto_crc else b""
        slow = self.registers[TXCTRL] & _LONG_TURNAROUND
        start = self._timeline.now + (_CALIBRATION if slow else _SHORT_CALIBRATION)
        self._frequency = self.registers[FSCTRL] & 0x3FF
        self._sending = frame = self._air.transmit(self._number, self._frequency, data, start)
        self._was_sent = True
        self._timeline.post(frame.sfd, functools.partial(self._own_edge, frame, True))
        self._timeline.post(frame.end, functools.partial(self._own_edge, frame, False))

    def _own_edge(self, frame: Frame, begins: bool) -> None:
        if self._sending is frame:
            self._set_sfd(begins)
            if not begins:
                self._sending = None
                self._listening_at = frame.end + _CALIBRATION

    def _announce(self, frame: Frame) -> None:
        if self._listening_at < inf or self._sending:
            self._timeline.post(frame.sfd + _RECEIVER_LAG, functools.partial(self._detect, frame))

    def _detect(self, frame: Frame) -> None:
        # The receiver needs the last of the preamble to lock on.
        in_time = self._listening_at <= frame.sfd - 2 * BYTE_TIME
        free = not (self._receiving or self.received.overflowed)
        if not (in_time and free and frame.frequency == self._frequency):
            return
        self._receiving, self._delivered = frame, 0
        self._set_sfd(True)
        post = self._timeline.post
        if self.registers[MDMCTRL0] & _ADDRESS_FILTER and not self._is_for_us(frame.data):
            post(frame.sfd + 8 * BYTE_TIME, functools.partial(self._reject, frame))
            return
        to_threshold = (self.registers[IOCFG0] & 0x7F) + 1 - len(self.received.data)
        if 0 < to_threshold < len(frame.data):
            post(frame.sfd + (to_threshold + 0.5) * BYTE_TIME, self._pass_threshold)
        post(frame.end + _RECEIVER_LAG, functools.partial(self._finish, frame))

    def _is_for_us(self, data: bytes) -> bool:
        pan = self.ram[_PAN_ID : _PAN_ID + 2]
        address = self.ram[_SHORT_ADDRESS : _SHORT_ADDRESS + 2]
        return data[4:6] in (b"\xff\xff", pan) and data[6:8] in (b"\xff\xff", address)

    def _reject(self, frame: Frame) -> None:
        if self._receiving is frame:
            self.received.drop(self._delivered)
            self._stop_receiving()

    def _pass_threshold(self) -> None:
        self.catch_up()
        self.update_fifop()

    def catch_up(self) -> None:
        """Put in the FIFO what has arrived of a frame still on the air."""
        if frame := self._receiving:
            arrived = min(int((self._timeline.now - frame.sfd) / BYTE_TIME), len(frame.data) - 2)
            if arrived > self._delivered:
                self.received.put(frame.data[self._delivered : arrived])
                self._delivered = arrived

    def _finish(self, frame: Frame) -> None:
        if self._receiving is not frame:
            return
        data = frame.data
        if self.registers[MDMCTRL0] & _AUTO_CRC and len(data) > 2:
            good = not frame.damaged and _fcs(data[1:-2]) == data[-2:]
            data = data[:-2] + (_GOOD_TRAILER if good else _BAD_TRAILER)
        if frame.damaged:
            data = data[:1] + bytes(byte ^ 0x55 for byte in data[1:-1]) + data[1:][-1:]
        self.received.put(data[self._delivered :])
        self.received.frame_ended(len(data))
        self._stop_receiving()

    def _set_sfd(self, active: bool) -> None:
        self.pins.sfd(active != bool(self.registers[IOCFG0] & _INVERT_SFD))

    def update_fifop(self) -> None:
        config = self.registers[IOCFG0]
        self.pins.fifop(self.received.fifop(config & 0x7F) != bool(config & _INVERT_FIFOP))

    def update_fifo_and_cca(self) -> None:
        """These two pins are worked out when read, so they raise no interrupts."""
        self.catch_up()
        config = self.registers[IOCFG0]
        holds_data = bool(self.received.data) and not self.received.overflowed
        self.pins.fifo(holds_data != bool(config & _INVERT_FIFO))
        self.pins.cca(self._channel_clear() != bool(config & _INVERT_CCA))
