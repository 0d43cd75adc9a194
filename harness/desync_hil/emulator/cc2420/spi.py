"""The CC2420's SPI port: strobes, registers, FIFOs and RAM."""

from collections.abc import Callable

from desync_hil.emulator.cc2420.transceiver import Transceiver
from desync_hil.emulator.timeline import Timeline

MAX_HERTZ = 10e6

_RAM, _READ, _TX_FIFO, _RX_FIFO = 0x80, 0x40, 0x3E, 0x3F
_FIRST_REGISTER, _LAST_REGISTER = 0x10, 0x30


class SpiPort:
    def __init__(self, timeline: Timeline, chip: Transceiver) -> None:
        self._timeline = timeline
        self._chip = chip
        self._next: Callable[[int], int] = self._deaf  # takes the coming byte
        self._selected = self._draining = self._untouched = False
        self._address = self._high_byte = 0

    def set_select_pin(self, high: bool) -> None:
        if high == self._selected:
            self._selected = not high
            alive = self._selected and self._timeline.now >= self._chip.alive_at
            self._next = self._command if alive else self._deaf
            if self._draining:
                self._draining = False
                self._chip.update_fifop()

    def exchange(self, word: int, size: int) -> int:
        if size == 1:
            return self._next(word & 0xFF)
        if self._draining and not self._untouched and len(data := self._chip.received.data) > 1:
            word = data[0] << 8 | data[1]  # most of all traffic, hence the short cut
            del data[:2]
            return word
        return self._next(word >> 8 & 0xFF) << 8 | self._next(word & 0xFF)

    def _deaf(self, byte: int) -> int:
        return 0

    def _command(self, byte: int) -> int:
        chip = self._chip
        status = chip.status()
        if not byte:  # SNOP
            return status
        self._address = address = byte & 0x3F
        if not byte & _RAM and address < _FIRST_REGISTER:
            chip.strobe(address)
        elif not byte & _RAM and address <= _LAST_REGISTER:
            self._next = self._read_high if byte & _READ else self._write_high
        elif self._timeline.now < chip.crystal_at:
            self._next = self._deaf
        elif byte & _RAM:
            self._address = byte & 0x7F
            self._next = self._ram_bank
        elif byte == _READ | _RX_FIFO:
            self._next = self._read_fifo
            self._draining = self._untouched = True
        else:
            self._next = self._write_fifo if byte == _TX_FIFO else self._deaf
        return status

    def _read_high(self, byte: int) -> int:
        self._next = self._read_low
        return self._chip.registers[self._address] >> 8

    def _read_low(self, byte: int) -> int:
        self._next = self._command
        return self._chip.registers[self._address] & 0xFF

    def _write_high(self, byte: int) -> int:
        self._high_byte = byte
        self._next = self._write_low
        return 0

    def _write_low(self, byte: int) -> int:
        self._next = self._command
        self._chip.write_register(self._address, self._high_byte << 8 | byte)
        return 0

    def _write_fifo(self, byte: int) -> int:
        self._chip.load(bytes([byte]))
        return self._chip.status()

    def _read_fifo(self, byte: int) -> int:
        chip = self._chip
        chip.catch_up()
        byte = chip.received.data.pop(0) if chip.received.data else 0
        if self._untouched:  # FIFOP drops now, and is looked at again at the end
            self._untouched = False
            chip.update_fifop()
        return byte

    def _ram_bank(self, byte: int) -> int:
        self._address |= (byte & 0xC0) << 1
        self._next = self._read_ram if byte & 0x20 else self._write_ram
        return 0

    def _read_ram(self, byte: int) -> int:
        ram = self._chip.ram
        self._address += 1
        return ram[(self._address - 1) % len(ram)]

    def _write_ram(self, byte: int) -> int:
        old = self._read_ram(byte)
        self._chip.ram[(self._address - 1) % len(self._chip.ram)] = byte
        return old
