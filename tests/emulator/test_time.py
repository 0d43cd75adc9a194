"""Instructions take time, interrupts come between any two, and loops that only wait are skipped."""

import pytest

from desync_hil.emulator import Crash
from desync_hil.emulator.cpu import SRAM_BASE, State
from small_programs import registers, start

TICKS_A_SECOND = 3.25e6
AT_13, AT_104, AT_416 = "0x82000108, 2", "0x02000108, 0xB", "0x02000210, 0xB"


def seconds_a_round(setup, body, **flaws):
    rack = start(
        f"""{setup}; ldr r2, =SRAM; ldr r3, =OSSR; mov r4, #0; ldr r5, =50000; peek r0, OSCR
        1: {body}; subs r5, #1; bne 1b; peek r1, OSCR; rest""",
        **flaws,
    )
    began, ended, *_ = registers(rack.run(1))
    return (ended - began) / TICKS_A_SECOND / 50000


@pytest.mark.parametrize(
    ("setup", "body", "seconds"),
    [
        ("cache", "nop", 4.5 / 91e6),
        (f"cache; clock {AT_13}", "nop", 4.5 / 13e6),
        (f"cache; clock {AT_416}", "ldr r6, [r2]", 4.5 / 416e6 + 20 / 208e6),
        (f"cache; clock {AT_104}", "stmia r2, {r6, r7}", (4.5 + 2 * 20) / 104e6),
        (f"cache; clock {AT_104}", "ldr r6, [r4]", (4.5 + 2 * 32) / 104e6),
        (f"cache; clock {AT_104}", "ldr r6, [r3]", (4.5 + 20) / 104e6 + 3 / 26e6),
        (f"clock {AT_104}", "nop", (4.5 + 3 * 2 * 32) / 104e6),
    ],
    ids=["at reset", "13 MHz", "turbo", "SRAM", "flash", "register", "no instruction cache"],
)
@pytest.mark.parametrize("scale", [1, 2])
def test_a_loop_takes_the_stated_time(setup, body, seconds, scale):
    assert seconds_a_round(setup, body, cost_scale=scale) == pytest.approx(scale * seconds, 0.02)


def test_an_interrupt_arrives_in_the_middle_of_running_code():
    rack = start(f"""cache; clock {AT_104}; mov r0, #0; alarm 32500; unmask
        1: add r0, #1; b 1b
        irq: rest""")
    assert registers(rack.run(0.1))[0] == pytest.approx(0.01 * 104e6 / 3, rel=0.003)


WAITS = {
    "flag": "ldr r0, [r2]; cmp r0, #0",
    "calls": "push {r2}; pop {r0}; push {r3}; pop {r0}; ldr r0, [r2]; cmp r0, #0",
    "masking": "msr cpsr_c, #0xD3; ldr r0, [r2]; unmask; cmp r0, #0",
    "slow timer": "peek r0, 0x40A00040; cmp r0, #12; movlo r0, #0; movhs r0, #1; cmp r0, #0",
}


def waiting(loop, step, ticks=40_000):
    """With a step of 1, no two rounds are alike, so none can be skipped."""
    return start(f"""cache; clock {AT_104}; poke SRAM, 0; ldr r2, =SRAM; mov r6, #{step}
        poke 0x40A000C0, 0xC2; poke 0x40A00040, 0; alarm {ticks}; unmask
        1: add r7, r6; {loop}; beq 1b
        peek r1, OSCR; rest
        irq: push {{r11, r12}}; mov r8, lr; peek r9, OSCR; poke OSSR, 1; poke SRAM, 1
        pop {{r11, r12}}; subs pc, lr, #4""")


@pytest.mark.parametrize("loop", WAITS)
def test_skipping_the_rounds_of_a_loop_changes_nothing(loop):
    skipped, run = (waiting(WAITS[loop], step).run(0.005) for step in (0, 1))
    assert run.emulator.boards[0].turn_at < 0.0052 < skipped.emulator.boards[0].turn_at
    ends = [[registers(rack.run(0.02))[n] for n in (1, 8, 9)] for rack in (skipped, run)]
    assert ends[0] == ends[1]
    assert ends[0][0] > 30_000
    stretches = [rack.emulator.boards[0].inspect().longest_masked for rack in (skipped, run)]
    assert stretches[0] == stretches[1]


def test_a_program_that_never_idles_can_wait_for_twenty_minutes():
    rack = waiting(WAITS["masking"], 0, ticks=3_900_000_000).run(1300)
    assert registers(rack)[1] == pytest.approx(3_900_000_000, abs=100)


@pytest.mark.parametrize(
    ("program", "cause", "when"),
    [
        ("b .", "that reads no register and that no interrupt can reach", 0),
        ("alarm 100; unmask; rest; irq: peek r0, OSSR; b irq", "handler has run for 1 s", 1),
        ("poke OSMR3, 6500000; poke OWER, 1; poke ICMR, 1; unmask; b .", "watchdog", 2),
        ("1: add r0, #1; b 1b", "20 s without idling", 20),
    ],
)
def test_a_hang_is_diagnosed(program, cause, when):
    rack = start(program)
    with pytest.raises(Crash, match=f"endless loop.*{cause}"):
        rack.run(30)
    assert rack.emulator.now == pytest.approx(when, abs=0.01)


@pytest.mark.parametrize(
    "program",
    [
        "1: peek r0, 0x40700014; b 1b",
        "poke ICMR, 1; unmask; b .",
        "poke OWER, 1; poke OSMR3, 1000000; b .",
        "poke OSMR3, 6500000; poke OWER, 1; b .",
    ],
    ids=["polling", "all in handlers", "rebooting soon", "rebooting later"],
)
def test_a_loop_that_can_end_is_no_hang(program):
    assert start(program).run(30).emulator.boards[0].cpu.state is State.RUNNING


def test_a_long_handler_is_seen_with_its_source_and_its_place():
    rack = start(f"""cache; clock {AT_104}; alarm 1000; unmask; rest
        irq: push {{lr}}; poke OSSR, 1; ldr r0, =693333; adr r1, 1f; bl 1f
        pop {{lr}}; subs pc, lr, #4
        1: subs r0, #1; bne 1b; bx lr""")
    board = rack.emulator.boards[0]
    assert rack.run(0.01).emulator.boards[0].inspect().longest_handler.seconds > 0.009
    seen = rack.run(0.1).emulator.boards[0].inspect(afresh=True)
    assert seen.longest_handler.seconds == pytest.approx(0.02, rel=0.01)
    assert seen.longest_handler.sources == {26}
    assert seen.longest_handler.pc - registers(rack)[1] in (0, 4)
    assert seen.longest_masked is None, "start-up does not count"
    assert seen.lowest_stack == {"irq": SRAM_BASE + 0x40000 - 4, "supervisor": SRAM_BASE + 0x3F000}
    assert board.inspect().longest_handler is None


def test_masking_counts_but_not_while_idle():
    rack = start("""alarm 32500; unmask; msr cpsr_c, #0xD3; mov r0, #1; mcr p14, 0, r0, c7, c0
        1: peek r0, OSCR; cmp r0, #0xC000; blo 1b; poke OSSR, 1; unmask; rest""")
    stretch = rack.run(0.1).emulator.boards[0].inspect().longest_masked
    assert stretch.seconds == pytest.approx((0xC000 - 32500) / TICKS_A_SECOND, rel=0.02)
