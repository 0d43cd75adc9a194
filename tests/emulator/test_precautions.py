"""Precautions that a program may leave out: the emulator notes that, apart from any misuse."""

import pytest

from chips import REGULATOR, SFLUSHRX, SRXON, SXOSCON, Chips
from desync_hil.emulator import Emulator
from small_programs import start

ADVISED = {"MDMCTRL1": (0x12, 5, 0), "RXCTRL1": (0x17, 0x2A, 0x56), "SECCTRL0": (0x19, 0, 0)}
DIVISOR = "poke 0x4070000C, 0x80; poke 0x40700000, 8; {}; poke 0x40700004, 0"
I2C = "poke 0x40F0001C, 0x40; {}; poke 0x40F00190, 0x69"
MEMORY = "poke 0x48000064, 0x1000", "poke 0x48000000, 0x0B002BCC"
UNIQUE_ID = "peek r0, 0x01FE0000"


def assert_noted(board, text):
    seen = board.inspect()
    assert text in seen.careless.text if text else seen.careless is None
    assert seen.misuse is None


@pytest.mark.parametrize(
    ("program", "text"),
    [
        (DIVISOR.format("nop"), "erratum 75"),
        (DIVISOR.format("peek r0, 0x40700000"), None),
        (I2C.format("nop"), "before the unit had been enabled"),
        (I2C.format("poke 0x40F00190, 0x60"), None),
        (f"{MEMORY[0]}; {UNIQUE_ID}", "before SA1110 and MDCNFG"),
        (f"{MEMORY[1]}; {UNIQUE_ID}", "before SA1110 and MDCNFG"),
        (f"{MEMORY[0]}; {MEMORY[1]}; {UNIQUE_ID}", None),
    ],
)
def test_the_processors_units(program, text):
    rack = start(f"poke CKEN, 0x00508230; {program}; rest").run(0.01)
    assert_noted(rack.emulator.boards[0], text)


def listening(chips, left_out=None):
    chips.set_pin(REGULATOR, True)
    chips.wait(1e-3)
    chips.power_radio()
    chips.spi(SXOSCON)
    chips.wait(1.1e-3)
    for name, write in ADVISED.items():
        if name != left_out:
            chips.spi(*write)
    chips.spi(0x11, 0x02, 0xE2, SRXON)
    chips.wait(1e-3)
    return chips


@pytest.mark.parametrize("left_out", [None, *ADVISED])
def test_the_radios_registers(left_out):
    assert_noted(listening(Chips(), left_out).board, left_out)


@pytest.mark.parametrize(
    ("has_heard", "reads", "text"),
    [(False, False, None), (True, True, None), (True, False, "before a byte had been read")],
)
def test_a_flush_of_the_receive_fifo(has_heard, reads, text):
    emulator = Emulator(range(2), seed=1, crystal_ppm=0)
    sender, hearer = (listening(Chips(emulator, number)) for number in range(2))
    if has_heard:
        sender.send(b"one")
    hearer.wait(2e-3)
    if reads:
        hearer.spi(0x7F, 0)
    hearer.spi(SFLUSHRX, SFLUSHRX)
    assert_noted(hearer.board, text)
