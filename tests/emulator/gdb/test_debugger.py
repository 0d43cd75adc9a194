"""The library's debugger: what its watchpoints see, and that a run cannot notice it."""

from collections import defaultdict

import pytest

from bare_rack import BareRack
from desync_hil.emulator.cpu import SRAM_BASE
from desync_hil.emulator.gdb.debugger import PC, Debugger, Point, Reason, Use
from desync_hil.emulator.native import Outcome
from desync_hil.rack.firmware import shipped_image
from desync_hil.wire import commands
from desync_hil.wire.messages import Firing
from desync_hil.wire.settings import Role, Settings
from small_programs import start

BASE = SRAM_BASE + 0x100
READS, WRITES = Use.READS, Use.WRITES
# Each runs with r0 = sp = BASE and r1 = 4. Then its use, and its first and last byte from BASE.
ARM = {
    "ldr r2, [r0, #4]": (READS, 4, 7),
    "ldr r2, [r0, #6]": (READS, 4, 7),
    "strb r2, [r0, #-3]!": (WRITES, -3, -3),
    "str r2, [r0], #8": (WRITES, 0, 3),
    "ldrb r2, [r0, -r1, lsl #1]": (READS, -8, -8),
    "ldrh r2, [r0, #18]": (READS, 18, 19),
    "strh r2, [r0, r1]": (WRITES, 4, 5),
    "ldrsb r2, [r0, #1]": (READS, 1, 1),
    "ldrsh r2, [r0], r1": (READS, 0, 1),
    "ldrd r2, r3, [r0, #8]": (READS, 8, 15),
    "strd r2, r3, [r0, #-8]": (WRITES, -8, -1),
    "ldmia r0, {r2-r4}": (READS, 0, 11),
    "ldmib r0!, {r2, r3}": (READS, 4, 11),
    "stmda r0, {r2, r3}": (WRITES, -4, 3),
    "push {r2-r4}": (WRITES, -12, -1),
    "swp r2, r3, [r0]": (READS | WRITES, 0, 3),
    "swpb r2, r3, [r0]": (READS | WRITES, 0, 0),
    "strmi r2, [r0]": None,
    "pld [r0]": None,
    "mul r2, r0, r1": None,
    "add r2, r0, r1, lsl r1": None,
}
THUMB = {
    "ldr r2, [r0, #4]": (READS, 4, 7),
    "strb r2, [r0, #3]": (WRITES, 3, 3),
    "strh r2, [r0, #2]": (WRITES, 2, 3),
    "ldrsh r2, [r0, r1]": (READS, 4, 5),
    "str r2, [sp, #8]": (WRITES, 8, 11),
    "push {r2, lr}": (WRITES, -8, -1),
    "pop {r2}": (READS, 0, 3),
    "stmia r0!, {r2, r3}": (WRITES, 0, 7),
    "add r2, sp, #4": None,
    "b 1f; 1:": None,
}


def supervise(rack, on_stop, points=(), mote=0):
    debugger = Debugger()
    debugger.attach(rack.emulator.boards[mote])
    debugger.points.update(points)
    debugger.resume()
    rack.emulator.supervise(lambda outcome, _: outcome == Outcome.SUSPENDED and on_stop(debugger))
    return debugger


def step_over_points(debugger):
    """As gdb does. Returns whether this stop was at a point."""
    points, is_hit = debugger.points, debugger.hit[0] is not Reason.STEP
    debugger.points = set() if is_hit else points
    debugger.resume(step=is_hit)
    debugger.points = points
    return is_hit


@pytest.mark.parametrize(("forms", "entry"), [(ARM, ""), (THUMB, "blx 2f; .thumb; 2:")])
def test_a_watchpoint_sees_exactly_the_bytes_that_an_instruction_uses(forms, entry):
    lines = [f"mov r0, r8; mov sp, r8; movs r7, #{n}; {form}" for n, form in enumerate(forms)]
    program = f".syntax unified; ldr r8, ={BASE}; mov r1, #4; {entry}\n" + "\n".join(lines)
    seen = defaultdict(set)
    for use in READS, WRITES:
        for offset in range(-14, 22):

            def note(debugger, use=use, offset=offset):
                if step_over_points(debugger):
                    assert debugger.hit == (Reason.WATCHPOINT, use, BASE + offset)
                    seen[list(forms)[debugger.registers[7]]].add((use, offset))

            rack = start(f"{program}\n3: ldr r0, =0x40700014; ldr r0, [r0]; b 3b")
            supervise(rack, note, [Point(use, BASE + offset, 1)])
            rack.run(0.001)
    assert seen == {
        form: {(use, offset) for use in used[0] for offset in range(used[1], used[2] + 1)}
        for form, used in forms.items()
        if used
    }


def test_a_watchpoint_sees_a_literal_in_flash():
    rack, stops = start("ldr r0, 1f; rest; .org 0x100; 1: .word 7; .ltorg"), []

    def note(debugger):
        step_over_points(debugger)
        stops.append(debugger.registers[0])

    supervise(rack, note, [Point(READS, 0x100, 4)])
    rack.run(0.001)
    assert stops == [0, 7]


UNITS = [0x40700000, 0x41900000, 0x40A00000, 0x40D00000, 0x40E00100, 0x40F00180, 0x40100000]


def network(on_stop=None):
    rack = BareRack([shipped_image().data] * 3, frame_loss=0.004).run(0.3)
    if on_stop:
        supervise(rack, on_stop, mote=1).resume(step=True)
    for mote in 0, 1, 2:
        role = Role.NODE if mote else Role.BASE
        rack.send(mote, commands.configure(Settings(mote, role, nodes=2, period_us=250_000)))
    rack.send(2, commands.mix(1, 7), token=2).run(2)
    return rack


def test_stepping_through_a_run_and_reading_every_unit_changes_no_byte():
    places = []

    def look(debugger):
        places.append(debugger.registers[PC])
        unit = UNITS[len(places) % len(UNITS)]
        for offset in 0, 8, 0x10, 0x14:  # among them the FIFOs, and the flags that a read clears
            debugger.read(unit + offset, 4)
        debugger.resume(step=True)

    plain, debugged = network(), network(look)
    assert len(places) > 5000
    assert len(plain.messages(1, Firing)) > 5
    assert debugged.raw == plain.raw
    assert debugged.emulator.boards[1].inspect() == plain.emulator.boards[1].inspect()


def test_a_busy_loop_is_skipped_and_interrupted_as_it_is_without_a_debugger():
    program = """
        alarm 32500; unmask; b 1f; .ltorg; .org 0x100
    1:  peek r0, SRAM; b 1b
    irq: peek r4, OSCR; add r5, r4; poke OSSR, 1; poke OSCR, 0; subs pc, lr, #4
    """
    plain, debugged, hits = start(program), start(program), []
    supervise(debugged, lambda d: hits.append(step_over_points(d)), [Point(Use.RUNS, 0x100, 4)])
    sums = [rack.run(0.1).emulator.boards[0].cpu.register(0x13, 5) for rack in (plain, debugged)]
    assert sums[0] == sums[1] > 9 * 32500
    assert 10 < sum(hits) < 2000  # the loop makes 40,000 rounds
