"""The rules for the PXA271's clocks, its voltage and its control registers."""

import pytest

from chips import SSCR0, SSCR1, Chips
from small_programs import start

AT_13, AT_104, AT_416 = "clock 0x82000108, 2", "clock 0x02000108, 0xB", "clock 0x02000210, 0xB"
WITH_PMIC = r"""
    .macro send byte, flags; poke 0x40F00188, \byte; poke 0x40F00190, 0x68 + \flags
    9: ldr r11, [r12]; tst r11, #8; bne 9b; .endm
    .macro buck value; send 0x92, 1; send 0x15, 0; send \value, 2; .endm
    .macro millivolts level; buck (0x80 + (\level - 850) / 25); .endm
    .macro control value; ldr r0, =\value; mcr p15, 0, r0, c1, c0; .endm
    poke CKEN, 0x00508200; poke 0x40F0001C, 0x40
"""


def assert_found(board, misuse=None, unmodelled=None, doubtful=None):
    seen = board.inspect()
    for wanted, found in (
        (misuse, seen.misuse),
        (unmodelled, seen.unmodelled),
        (doubtful, seen.doubtful),
    ):
        assert wanted in found.text if wanted else found is None


def after(program):
    return start(f"{WITH_PMIC}{program}; rest").run(0.01).emulator.boards[0]


@pytest.mark.parametrize(
    "program",
    [
        f"{AT_104}; millivolts 1250",
        f"{AT_13}; millivolts 950; {AT_104}",
        "millivolts 950; clock 0x82000000, 2",
        "millivolts 1050; clock 0x110, 3",
        f"millivolts 1350; {AT_416}; {AT_104}; millivolts 900",
        f"millivolts 1625; {AT_416}",
        f"buck 0; {AT_104}",
        "mov r0, #0xB; mcr p14, 0, r0, c6, c0",
        "control 0x187A",
    ],
)
def test_what_drivers_do_or_the_manual_allows_is_in_order(program):
    assert_found(after(program))


@pytest.mark.parametrize(
    ("program", "text"),
    [
        (f"millivolts 1250; {AT_416}", "has 1250 mV, but needs 1350 mV or more at 416 MHz"),
        (f"millivolts 1350; {AT_416}; millivolts 950", "has 950 mV"),
        (f"millivolts 950; buck 0x14; {AT_416}", "has 950 mV"),
        (f"{AT_104}; millivolts 850", "needs 900 mV"),
        ("millivolts 1050; clock 0x02000110, 0xB", "needs 1150 mV"),
        ("millivolts 1600; clock 0x02000290, 0xB", "the core runs at 520 MHz"),
        ("millivolts 1600; clock 0x118, 0xB", "the system bus runs at 312 MHz"),
    ],
)
def test_a_core_outside_its_limits_is_misuse(program, text):
    assert_found(after(program), misuse=text)


@pytest.mark.parametrize(
    ("program", "text"),
    [
        (AT_416, "416 MHz on the voltage that the PMIC starts with"),
        ("buck 0xD0", "0xd0 in the PMIC's register 0x15"),
        ("clock 0xC2000108, 2", "the peripherals' PLL"),
        ("clock 0x02000108, 0x1B", "CLKCFG, which sets a reserved bit"),
        ("control 0x1C78", "control register, which sets a reserved bit"),
    ],
)
def test_a_core_whose_fate_is_not_known_is_not_emulated(program, text):
    assert_found(after(program), unmodelled=text)


@pytest.mark.parametrize(
    ("program", "text"),
    [
        ("millivolts 1350; clock 0x11F, 2", "reserved multiplier"),
        ("clock 0x388, 2", "reserved multiplier"),
        ("clock 0x02000108, 0xF", "half-turbo"),
        ("control 0x187C", "data cache was enabled without the MMU"),
        (f"{AT_13}; millivolts 850", "only 850 mV"),
    ],
)
def test_what_a_published_driver_does_or_no_text_forbids_is_only_doubtful(program, text):
    assert_found(after(program), doubtful=text)


def test_the_voltage_outlasts_a_reset():
    rack = start(f"""{WITH_PMIC}peek r0, SRAM; ldr r1, =0x600DB007; str r1, [r12]
        cmp r0, r1; beq 1f; millivolts 950; rest; 1: {AT_416}; rest""").run(0.01)
    rack.emulator.boards[0].reset()
    assert_found(rack.run(0.01).emulator.boards[0], misuse="has 950 mV")


@pytest.mark.parametrize(
    ("address", "allowed", "bit", "text"),
    [
        (0x40700004, 0x5F, 8, "IER, which sets a reserved bit"),
        (0x40700008, 0xDF, 5, "bit 5 of STUART's FCR"),
        (0x4070000C, 0xFF, 8, "LCR"),
        (0x40700010, 0x0F, 6, "MCR"),
        (0x40A00018, 1, 1, "OWER"),
        (0x40A0001C, 0xFFF, 12, "OIER"),
        (0x40A000DC, 0xC9, 10, "OMCR"),
        (0x40D00014, 1, 1, "ICCR"),
        (0x40F0001C, 0xD8C7, 3, "PCFR, which sets a reserved bit"),
        (0x40F0001C, 0x40, 4, "bit 4 of PCFR"),
        (0x40F00190, 0xBFE0, 16, "PICR"),
        (0x41300000, 0x8A000310, 5, "CCCR"),
        (0x41300008, 0x6E, 7, "OSCC"),
        (SSCR0, 0xC00187, 31, "bit 31 of SSP3's SSCR0"),
        (SSCR1, 0x83FC3, 23, "bit 23 of SSP3's SSCR1"),
    ],
)
def test_a_reserved_or_lacking_bit_is_not_emulated(address, allowed, bit, text):
    chips = Chips()
    chips[address] = allowed
    assert_found(chips.board)
    chips[address] = allowed | 1 << bit
    assert_found(chips.board, unmodelled=text)


@pytest.mark.parametrize(
    ("writes", "wrong"),
    [
        ([(SSCR0, 0x18F)], True),
        ([(SSCR1, 0x10)], True),
        ([(SSCR1, 0x80001), (SSCR0, 0x187)], False),
        ([(SSCR0, 0x10F), (SSCR1, 0x10), (SSCR0, 0x287)], False),
    ],
)
def test_ssp3_must_be_disabled_to_change_its_format(writes, wrong):
    chips = Chips()
    for address, value in writes:
        chips[address] = value
    assert_found(chips.board, misuse="while it was enabled" if wrong else None)
