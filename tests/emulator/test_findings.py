"""What the emulator notes while it carries on: races, overruns, misuse and settings it lacks."""

import pytest

from chips import GPDR, REGULATOR, RESET, SFLUSHRX, SRXON, SXOSCON, Chips, Room
from desync_hil.emulator.cpu import SRAM_BASE
from small_programs import registers, start

# The handler adds 0x10000 to a word every 3 ms. The main loop comes to it every 30 µs or so.
SHARING = """
    cache; poke SRAM, 1; alarm 9750; unmask
1:  mov r2, #900
2:  subs r2, #1; bne 2b
    ldr r3, =SRAM; {main}; b 1b
irq:
    push {{r0, r11, r12}}; poke OSSR, 1; poke OSCR, 0
    peek r0, SRAM; add r0, #0x10000; str r0, [r12]
    pop {{r0, r11, r12}}; subs pc, lr, #4
"""
ADD = "ldr r0, [r3]; add r0, #1; str r0, [r3]"


def race_in(main, variable=SRAM_BASE):
    rack = start(SHARING.format(main=main))
    board = rack.emulator.boards[0]
    board.watch(variables=[range(variable, variable + 4)])
    rack.run(0.02)
    return board.inspect().race


def test_a_lost_update_is_provoked_within_six_interrupts():
    race = race_in(ADD)
    assert race.address == SRAM_BASE
    assert race.times >= 4


@pytest.mark.parametrize(
    "main",
    [
        f"msr cpsr_c, #0x93; {ADD}; unmask",
        f"ldr r1, [r3]; msr cpsr_c, #0x93; {ADD}; unmask",
        "ldr r0, [r3]; cmp r0, #0; movne r0, #0; strne r0, [r3]",
        "ldr r0, [r3]; str r0, [r3, #4]",
        "mov r0, #7; str r0, [r3]",
    ],
    ids=["masked", "read again when masked", "cleared", "only read", "only written"],
)
def test_sharing_that_loses_nothing_by_accident_is_no_race(main):
    assert race_in(main) is None


def test_a_race_is_provoked_across_the_end_of_masking():
    main = "msr cpsr_c, #0x93; ldr r0, [r3]; unmask; add r0, #1; str r0, [r3]; add r9, #1"
    assert race_in(main).times >= 4


@pytest.mark.parametrize(
    ("watched", "masked", "ticks", "is_missed"),
    [(True, 0, 30, True), (True, 0, 50, False), (True, 1, 30, False), (False, 0, 30, False)],
    ids=["close", "further off", "masked", "not watched"],
)
def test_a_match_that_a_brief_handler_could_spoil_is_missed(watched, masked, ticks, is_missed):
    rack = start(f"""
        cache; poke OIER, 1; {"" if masked else "unmask"}
        ldr r1, =OSCR; ldr r2, =OSMR0
        .balign 32; ldr r0, [r1]; add r0, #{ticks}; str r0, [r2]
    1:  peek r9, OSSR; b 1b
    """)
    rack.emulator.boards[0].watch(variables=[] if watched else None)
    rack.run(0.002)
    assert registers(rack)[9] == (not is_missed)


def test_only_variables_are_watched_for_races():
    assert race_in(ADD, SRAM_BASE + 64) is None


FILL = "ldr r0, =SRAM + {}; mov r2, #{}; bl fill"


@pytest.mark.parametrize(
    ("fills", "last"),
    [([(0, 17)], 15), ([(0, 16), (16, 16)], None), ([(14, 4)], None)],
    ids=["one byte too many", "one after the other", "too short to tell"],
)
def test_a_loop_that_runs_on_into_the_next_variable_is_an_overrun(fills, last):
    calls = "; ".join(FILL.format(*each) for each in fills)
    rack = start(f"""
        poke ICMR, 1; unmask; {calls}; rest
    fill: strb r1, [r0], #1; subs r2, #1; bne fill; bx lr
    """)
    edges = [SRAM_BASE + at for at in (0, 16, 32)]
    board = rack.emulator.boards[0]
    board.watch(variables=map(range, edges, edges[1:]))
    rack.run(0.01)
    overrun = board.inspect().guarded
    assert (overrun and overrun.address - SRAM_BASE) == last


def test_padding_is_watched_also_where_there_are_no_variables():
    rack = start("poke ICMR, 1; unmask; poke SRAM, 0; rest")
    board = rack.emulator.boards[0]
    board.watch([], padding=[range(SRAM_BASE, SRAM_BASE + 4)])
    rack.run(0.01)
    assert board.inspect().guarded.address == SRAM_BASE


def test_start_up_lasts_until_an_interrupt_has_been_enabled():
    rack = start("unmask; msr cpsr_c, #0x93; ldr r2, =9000; 1: subs r2, #1; bne 1b; rest")
    assert rack.run(0.1).emulator.boards[0].inspect().longest_masked is None


def test_a_program_that_restarts_itself_is_in_start_up_again():
    rack = start("""
    again:
        ldr r0, =SRAM + 4; str r0, [r0]; ldr r2, =9000; 1: subs r2, #1; bne 1b
        alarm 30000; mov r11, #1; mcr p14, 0, r11, c7, c0; poke OSSR, 1; add r8, #1; b again
    """)
    board = rack.emulator.boards[0]
    board.watch([], padding=[range(SRAM_BASE + 4, SRAM_BASE + 8)])
    rack.run(0.3)
    assert registers(rack)[8] > 2
    assert board.inspect().guarded is None
    assert board.inspect().longest_masked.seconds < 1e-3


def test_a_misaligned_register_is_doubtful():
    seen = start("poke OIER + 1, 0; rest").run(0.01).emulator.boards[0].inspect()
    assert seen.doubtful.text == "a misaligned access to the register at 0x40a0001d"


def started_radio(wait=600e-6):
    chips = Chips()
    chips.set_pin(REGULATOR, True)
    chips.wait(wait)
    chips.set_pin(RESET, True)
    chips.wait(600e-6)
    chips.spi(SXOSCON)
    chips.wait(1.1e-3)
    return chips


def findings(chips):
    seen = chips.board.inspect()
    return tuple(each and each.text for each in (seen.misuse, seen.unmodelled))


def test_the_settings_of_tinyos_and_contiki_are_in_order():
    chips = started_radio()
    for write in ("1122E2", "120500", "1580FF", "172A56", "1841B0", "190000", "1C027F", "1D0018"):
        chips.spi(*bytes.fromhex(write), SRXON)
    assert findings(chips) == (None, None)
    assert not chips.board.inspect().doubtful


def assert_only_doubtful(chips, text):
    assert findings(chips) == (None, None)
    assert text in chips.board.inspect().doubtful.text


def test_the_radio_needs_a_reset_after_its_regulator_has_started():
    assert "was not reset" in findings(started_radio(0))[0]


@pytest.mark.parametrize("wait", [280e-6, 500e-6], ids=["SOS", "RIOT"])
def test_a_reset_that_ends_as_early_as_a_published_drivers_is_only_doubtful(wait):
    assert_only_doubtful(started_radio(wait), "reset ended under 600 us")


@pytest.mark.parametrize(
    ("write", "text"),
    [
        ("1560FF", "0x60ff in the CC2420's TXCTRL"),  # TinyOS 1.x
        ("171A56", "0x1a56 in the CC2420's RXCTRL1"),  # Nano-RK
        ("162A56", "0x2a56 in the CC2420's RXCTRL0"),
        ("1E0000", "read-only register 0x1e"),
        ("340000", "0x34 is no strobe or register"),
        ("0F", "0x0f is no strobe or register"),
    ],
)
def test_a_setting_that_a_driver_makes_or_no_text_forbids_is_only_doubtful(write, text):
    chips = started_radio()
    chips.spi(*bytes.fromhex(write))
    chips.spi(SRXON)
    assert_only_doubtful(chips, text)


@pytest.mark.parametrize(
    ("write", "misuse", "unmodelled"),
    [
        ("1580DF", "reserved bits of the CC2420's TXCTRL", None),
        ("120280", "correlation threshold", None),
        ("110222", "CCA mode 0", None),
        ("1102E1", "too short a preamble", None),
        ("14A700", None, "0xa700 in the CC2420's SYNCWORD"),
        ("2E1800", None, "test register 0x2e"),
    ],
)
def test_a_wrong_setting_of_the_radio_is_named(write, misuse, unmodelled):
    chips = started_radio()
    chips.spi(*bytes.fromhex(write))
    chips.spi(SRXON)
    for wanted, found in zip((misuse, unmodelled), findings(chips), strict=True):
        assert wanted in found if wanted else found is None


@pytest.mark.parametrize(("flushes", "wrong"), [(1, True), (2, False)])
def test_an_overflow_needs_two_flushes(flushes, wrong):
    room = Room()
    sender, hearer, _ = room.radios
    for _ in range(2):
        sender.send(bytes(100))
        room.wait(5e-3)
    hearer.board.inspect(afresh=True)
    hearer.spi(*[SFLUSHRX] * flushes, SRXON)
    assert ("one SFLUSHRX" in (findings(hearer)[0] or "")) == wrong


@pytest.mark.parametrize(("count", "wrong"), [(128, False), (129, True)])
def test_the_radio_takes_no_more_than_its_fifo_holds(count, wrong):
    chips = started_radio()
    chips.spi(0x3E, *bytes(count))
    assert ("when it was full" in (findings(chips)[0] or "")) == wrong


def over_i2c(chips, *steps):
    for byte, flags in steps:
        chips[0x40F00188], chips[0x40F00190] = byte, 0x68 | flags
        chips.wait(250e-6)
    return findings(chips)


@pytest.mark.parametrize(
    ("register", "value", "found"),
    [
        (0x08, 0x8C, (None, None)),
        (0x17, 0x67, (None, None)),
        (0x08, 0x8E, (None, "0x8e in the PMIC's register 0x08")),
        (0x08, 0x84, (None, "0x84 in the PMIC's register 0x08")),
        (0x09, 0x8C, (None, "0x8c in the PMIC's register 0x09")),
        (0x14, 0x90, (None, "0x90 in the PMIC's register 0x14")),
        (0x16, 0x90, (None, "0x90 in the PMIC's register 0x16")),
        (0x17, 0x06, (None, "a supply switched off by 0x06 in the PMIC's register 0x17")),
    ],
)
def test_a_write_to_the_pmic_is_reviewed(register, value, found):
    assert over_i2c(Chips(), (0x92, 1), (register, 0), (value, 2)) == found


def test_a_write_to_a_status_register_of_the_pmic_is_only_doubtful():
    over_i2c(chips := Chips(), (0x92, 1), (0x04, 0), (0xFF, 2))
    assert_only_doubtful(chips, "a write to the PMIC's read-only register 0x04")


def test_an_i2c_read_must_end_with_a_nak():
    assert over_i2c(Chips(), (0x93, 1), (0, 6)) == (None, None)
    assert "no NAK" in over_i2c(Chips(), (0x93, 1), (0, 2))[0]
    assert over_i2c(Chips(), (0x93, 1), (0, 0), (0, 4), (0x92, 1)) == (None, None)
    assert "no NAK" in over_i2c(Chips(), (0x93, 1), (0, 0), (0x92, 1))[0]


@pytest.mark.parametrize(
    ("offset", "value", "misuse", "unmodelled"),
    [
        (0x00, 0x0B002BCC, False, False),
        (0x00, 0x08002ACD, False, False),
        (0x00, 0x03002BCC, True, False),
        (0x00, 0x0B000BCC, False, True),
        (0x00, 0x0B002BC9, False, True),
        (0x64, 0x1000, False, False),
        (0x64, 0x2000, False, True),
    ],
)
def test_the_memory_controller_is_held_to_the_boards_chips(offset, value, misuse, unmodelled):
    chips = Chips()
    chips[0x48000000 + offset] = value
    assert tuple(map(bool, findings(chips))) == (misuse, unmodelled)


def test_a_pin_that_the_radio_drives_is_no_output():
    chips = Chips()
    chips[GPDR] |= 1 << 16
    assert findings(chips)[0] == "GPIO 16 was made an output, but another chip drives it"


def test_the_radios_status_pins_are_plain_inputs():
    chips = Chips()
    chips[0x40E00058] = 1
    assert findings(chips) == (None, "an alternate function on GPIO 16")


@pytest.mark.parametrize(("count", "wrong"), [(64, False), (70, True)])
def test_the_uart_takes_no_more_than_its_fifo_holds(count, wrong):
    chips = Chips()
    chips[0x40700008] = 1
    for _ in range(count):
        chips[0x40700000] = 0
    assert ("FIFO was full" in (findings(chips)[0] or "")) == wrong
