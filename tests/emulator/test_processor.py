"""Exceptions, coprocessors and memory, each held by a small program."""

import pytest

from desync_hil.emulator import Crash, Limit
from desync_hil.emulator.cpu import SPSR
from small_programs import registers, start


@pytest.mark.parametrize(
    ("cause", "mode", "masks", "link"),
    [
        ("swi 7", 0x13, 0x80, 2),
        ("b .", 0x12, 0x80, 4),
        ("b .", 0x11, 0xC0, 4),
    ],
    ids=["swi", "irq", "fiq"],
)
def test_an_exception_from_thumb_code_banks_the_registers(cause, mode, masks, link):
    rack = start(f"""alarm 1000; poke ICLR, {(mode == 0x11) << 26}; mov r8, #8; adr r0, 1f
        msr cpsr_f, #0xA0000000; msr cpsr_c, #0x10; orr r1, r0, #1; bx r1
        .thumb; 1: {cause}; .align 2; .arm
        swi: irq: fiq: mov r8, #88; poke OIER, 0; poke OSSR, 1; rest""")
    cpu = rack.run(0.01).emulator.boards[0].cpu
    assert (cpu.cpsr, cpu.register(mode, SPSR)) == (0xA0000000 | masks | mode, 0xA0000030)
    assert cpu.register(mode, 14) == cpu.register(mode, 0) + link
    assert cpu.register(0x10, 8) == (8 if mode == 0x11 else 88)


def test_cp6_names_the_interrupt_of_highest_priority():
    rack = start("""poke 0x40D0001C, 0x80000014; poke 0x40D00020, 0x8000001A; alarm 100; unmask
        rest; irq: mov r0, #0x40; mcr p15, 0, r0, c15, c1
        mrc p6, 0, r0, c5, c0; mrc p6, 0, r1, c0, c0; poke OSSR, 1; rest""")
    assert registers(rack.run(0.01))[:2] == [0x801A0000, 1 << 26]


def test_a_misaligned_word_is_rotated_as_on_an_armv5():
    rack = start("poke SRAM, 0x44332211; poke SRAM + 4, 0; peek r0, SRAM + 1; rest")
    assert registers(rack.run(0.01))[0] == 0x11443322


BURST_MODE = """ldr r1, =0x4B86; mov r2, #0x60; mov r3, #3; mov r4, #0xFF; mov r5, #0; b 1f
    .align 5; 1: strh r2, [r1]; strh r3, [r1]; strh r4, [r5]; ldrh r0, [r1]; rest"""


def test_the_flash_can_be_configured_from_one_cache_line():
    assert registers(start(f"cache; {BURST_MODE}").run(0.01))[0] == 0xFFFF
    with pytest.raises(Crash, match="fetched from the flash while it answers commands"):
        start(BURST_MODE).run(0.01)


def test_a_program_writes_one_partition_of_the_flash_while_it_runs_from_another():
    commands = (0x60, 0xD0, 0x40, 0x1234)
    writes = "; ".join(f"ldr r3, ={command}; strh r3, [r2]" for command in commands)
    rack = start(f"""ldr r2, =0x200000; {writes}; ldrh r0, [r2]
        mov r3, #0xFF; strh r3, [r2]; ldrh r1, [r2]; rest""")
    assert registers(rack.run(0.01))[:2] == [0x80, 0x1234]


def test_sdram_starts_as_noise_and_holds_data_and_code():
    rack = start("""poke 0x48000000, 0x0B002BCD; poke 0x48000040, 0; peek r0, 0xA1FFFFFC
        peek r1, 0xA1FFFFF8; poke 0xA0000000, 0xE3A0202A; poke 0xA0000004, 0xE12FFF1E
        ldr r3, =0xA0000000; blx r3; rest""")
    first, second, answer, *_ = registers(rack.run(0.01))
    assert len({first, second, 0}) == 3
    assert answer == 42


def test_changed_code_is_stale_until_the_cache_is_invalidated():
    rack = start("""cache; ldr r3, =SRAM; poke SRAM, 0xE3A02001; poke SRAM + 4, 0xE12FFF1E; blx r3
        poke SRAM, 0xE3A02002; blx r3; mov r0, r2; mcr p15, 0, r0, c7, c5, 0; blx r3; rest""")
    assert registers(rack.run(0.01))[0:3:2] == [1, 2]


def test_a_debugger_s_bad_resume_does_not_disturb_the_next():
    rack = start("rest").run(0.01)
    cpu = rack.emulator.boards[0].cpu
    cpu.write(0x5C000000, 4, 0xE2800001)  # add r0, #1
    cpu.write(0x5C000004, 4, 0xEAFFFFFD)  # and back
    cpu.resume(0x00, 0x01FFFFFE)
    cpu.resume(0x13, 0x5C000000)
    with pytest.raises(Crash, match="mode 0x00, which does not exist"):
        rack.run(0.01)
    assert rack.run(0.01).emulator.boards[0].cpu.pc in (0x5C000000, 0x5C000004)


def test_dma_can_be_set_up():
    rack = start("poke 0x4000014C, 0; poke 0x400000A0, 6; peek r0, 0x400000A0; rest")
    assert registers(rack.run(0.01))[0] == 6


@pytest.mark.parametrize(
    ("program", "what"),
    [
        ("peek r0, 0x40100014", "FFUART"),
        ("poke 0x40000004, 0x80000000", r"DMA transfers \(channel 1"),
        ("mov r0, #3; mcr p14, 0, r0, c7, c0", "power mode 3"),
        ("mov r0, #1; mcr p15, 0, r0, c1, c0", "the MMU"),
        ("peek r0, 0x40A00020", "register 0x40a00020 of the OS timer"),
    ],
)
def test_what_is_not_modelled_is_a_limit_and_no_crash(program, what):
    with pytest.raises(Limit, match=f"mote 0 .* does not model {what}") as caught:
        start(program).run(0.01)
    assert not isinstance(caught.value, AssertionError)
