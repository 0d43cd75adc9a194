"""An emulated board's chips, driven register by register as a debugger can, with the CPU halted."""

from desync_hil.emulator import Emulator
from desync_hil.emulator.cpu import State

PSSR, PCFR, CKEN, ICPR = 0x40F00004, 0x40F0001C, 0x41300004, 0x40D00010
GPLR, GPDR, GPSR, GPCR, GRER, GFER, GEDR = range(0x40E00000, 0x40E00054, 12)
SSCR0, SSCR1, SSSR, SSDR = 0x41900000, 0x41900004, 0x41900008, 0x41900010
FIFOP, SFD, RESET, SELECT, FIFO, REGULATOR, CCA = 0, 16, 22, 39, 114, 115, 116
SXOSCON, SRXON, STXON, STXONCCA, SFLUSHRX, SFLUSHTX, SACK, SACKPEND = 1, 3, 4, 5, 8, 9, 10, 11
SENDING = 0x08
SPI_BYTE = 1.25e-6


def wait(emulator, seconds):
    until = emulator.now + seconds
    while emulator.now < until:
        emulator.run(until)


class Chips:
    """Every unit has its clock, the radio's pins are set up and the PMIC supplies it."""

    def __init__(self, emulator=None, number=0):
        self.emulator = emulator or Emulator([0], seed=0, crystal_ppm=0)
        self.board = self.emulator.boards[number]
        self.board.set_power(True)
        self.board.cpu.stop(State.HALTED)
        self[CKEN], self[PSSR], self[PCFR] = 0x00508230, 0x30, 0x40
        self[0x40F00190] = 0x60
        for byte, flags in ((0x92, 1), (0x97, 0), (0x28, 2)):
            self[0x40F00188], self[0x40F00190] = byte, 0x68 | flags
            self.wait(250e-6)
        self.set_pin(SELECT, True)
        for pin in (RESET, SELECT, REGULATOR, 34, 35):
            self[self.of_pin(GPDR, pin)] |= 1 << pin % 32
        self[0x40E0005C], self[SSCR0] = 0x000C00F0, 0x187

    def __getitem__(self, address):
        value = self.board.cpu.read(address)
        assert value is not None, f"reading {address:#x} aborted"
        return value

    def __setitem__(self, address, value):
        assert self.board.cpu.write(address, 4, value), f"writing {address:#x} aborted"

    def wait(self, seconds):
        wait(self.emulator, seconds)

    def of_pin(self, register, pin):
        return register + (0, 4, 8, 0x100)[pin // 32]

    def pin(self, pin, register=GPLR):
        return bool(self[self.of_pin(register, pin)] >> pin % 32 & 1)

    def set_pin(self, pin, high):
        self[self.of_pin(GPSR if high else GPCR, pin)] = 1 << pin % 32

    def is_pending(self, source):
        return bool(self[ICPR] >> source & 1)

    def power_radio(self, seconds=1e-3):
        self.set_pin(REGULATOR, True)
        self.set_pin(RESET, True)
        self.wait(seconds)

    def shift(self, *data):
        answer = []
        for byte in data:
            self[SSDR] = byte
            self.wait(SPI_BYTE)
            answer.append(self[SSDR])
        return bytes(answer)

    def spi(self, *data):
        self.set_pin(SELECT, False)
        answer = self.shift(*data)
        self.set_pin(SELECT, True)
        return answer

    def load(self, body):
        self.spi(0x3E, len(body) + 2, *body)

    def send(self, body, strobe=STXON):
        self.load(body)
        return bool(self.spi(strobe, 0)[1] & SENDING)

    def read(self):
        """The next frame's body, and whether its FCS was good."""
        frame = self.spi(0x7F, *bytes(self.spi(0x7F, 0)[1]))[1:]
        return frame[:-2], bool(frame[-1] & 0x80)


class Room:
    """Three radios that listen on channel 11, with no address recognition."""

    def __init__(self, loss=0.0):
        self.emulator = Emulator(range(3), seed=1, frame_loss=loss, crystal_ppm=0)
        self.radios = [Chips(self.emulator, number) for number in range(3)]
        for radio in self.radios:
            radio.power_radio()
        for step in ((SXOSCON,), (0x11, 0x02, 0xE2), (0x1C, 0, 0x7F), (SRXON,)):
            for radio in self.radios:
                radio.spi(*step)
            self.wait(1.1e-3)

    def wait(self, seconds):
        wait(self.emulator, seconds)

    def edges(self, seconds, *pins):
        """For each (radio, pin), the microseconds from now at which it changes."""
        began, levels, edges = self.emulator.now, [r.pin(p) for r, p in pins], [[] for _ in pins]
        while self.emulator.now < began + seconds:
            self.wait(1e-6)
            for index, (radio, pin) in enumerate(pins):
                if radio.pin(pin) != levels[index]:
                    levels[index] = not levels[index]
                    edges[index].append((self.emulator.now - began) * 1e6)
        return edges
