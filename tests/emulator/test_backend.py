"""What the emulated rack offers beyond a physical one, and whom it blames for a stop."""

import json
import subprocess
import sys
import weakref
from dataclasses import replace

import pytest

from desync_hil.emulator import Emulator
from desync_hil.emulator.cpu import SRAM_BASE
from desync_hil.errors import RackError
from desync_hil.rack.backend import MoteCrashed
from desync_hil.rack.capabilities import Capability, air_changed
from desync_hil.rack.emulated import EmulatedBackend
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import load_image
from desync_hil.rack.opening import offered_by, open_backend
from desync_hil.testbed import Testbed, load_testbed
from desync_hil.wire import commands, framing
from desync_hil.wire.settings import Role, Settings
from own_firmware import build_example
from seeded_faults import build_changed, changed_source
from small_programs import assemble


def flashed(image, **emulator):
    motes = [{"id": 0, "role": "base"}, {"id": 5}, {"id": 9}]
    testbed = Testbed(name="lab", emulated=True, emulator=emulator, motes=motes)
    backend = EmulatedBackend(testbed, seed=0)
    backend.flash(dict.fromkeys((0, 5, 9), image))
    return backend


def run(backend, seconds):
    """The motes that spoke."""
    until, spoke = backend.now() + seconds, set()
    while backend.now() < until:
        spoke |= {mote for mote, _ in backend.read(until)}
    return spoke


def test_a_hang_is_a_failure_with_mote_function_and_line(tmp_path):
    change = ["imote2/main.c", "    irq_init();", "    for (;;) {}\n    irq_init();"]
    lines = (changed_source(change, tmp_path) / change[0]).read_text().splitlines()
    place = rf"main\+0x\w+ \(imote2/main.c:{lines.index('    for (;;) {}') + 1}\)"
    with pytest.raises(MoteCrashed, match=rf"mote \d stopped .* endless loop.*\nThat is {place}"):
        run(flashed(load_image(build_changed(change))), 1)


def test_a_limit_is_an_error_of_the_rack():
    with pytest.raises(RackError, match=r"does not model FFUART.*physical rack"):
        run(flashed(assemble("peek r0, 0x40100014")), 1)


def test_a_silent_mote_can_be_found():
    backend = flashed(assemble("1: peek r0, 0x40700014; b 1b"))
    run(backend, 2)
    backend.set_power(9, False)
    assert backend.whereabouts(5).startswith("its CPU has not idled for 2 s, and is at ")
    assert backend.whereabouts(9) == "it is switched off"


def test_the_testbed_scales_the_costs():
    racks = [flashed(shipped_image(), cost_scale=scale) for scale in (1, 3)]
    for backend in racks:
        run(backend, 0.5)
        backend.write(5, b"\0")
        run(backend, 0.1)
    usual, slow = (backend.inspect(5).longest_handler.seconds for backend in racks)
    assert slow == pytest.approx(3 * usual, rel=0.01)


def test_guarded_writes_are_reported_once_the_program_has_started():
    backend = flashed(
        assemble("poke SRAM + 8, 0; poke ICMR, 1; unmask; poke SRAM + 4, 0; poke SRAM + 8, 0; rest")
    )
    backend.guard(5, [range(SRAM_BASE + 10, SRAM_BASE + 20)])
    run(backend, 0.01)
    writes, pc, address, _ = backend.inspect(5).guarded
    assert (writes, address) == (1, SRAM_BASE + 10)
    assert backend.image(5).data[pc : pc + 4] == bytes.fromhex("00b08ce5")  # str r11, [r12]
    assert backend.inspect(9).guarded is None


def test_coverage_leaves_out_what_never_ran_and_outlasts_a_renewal():
    image = assemble("b 1f; nop; nop; 1: rest")
    backend = flashed(image)
    backend.record_coverage()
    run(backend, 0.01)
    backend.renew("again")
    vector, start, end = sorted(backend.executed(image))
    assert (vector, start[0], end) == ((0, 4), 32, (sum(start) + 8, 8))
    assert backend.executed(shipped_image()) == set()


def test_coverage_counts_code_that_runs_from_sram():
    image = assemble("poke SRAM + 8, 0xE1A0F00E; ldr r0, =SRAM + 8; blx r0; rest")  # mov pc, lr
    backend = flashed(image)
    backend.record_coverage()
    run(backend, 0.01)
    assert max(backend.executed(image)) == (0x5C000008, 4)


def test_an_image_of_tinyos_1_gets_its_id_and_is_told_that_it_will_not_run(tmp_path):
    mmu = '__asm__ volatile("mcr p15, 0, %0, c1, c0" : : "r"(0x79)); (void)identity;'
    image = load_image(build_example(tmp_path / "a.exe", "(void)identity;", mmu, TINYOS_1_HEADER=1))
    assert image.for_mote(2).data != image.for_mote(3).data
    with pytest.raises(RackError, match=r"(?s)the MMU.*TinyOS 1\.x, which the emulator will not"):
        run(flashed(image), 1)


def test_the_air_can_be_changed_while_the_rack_runs():
    backend = flashed(shipped_image(), frame_loss=0)

    tokens = iter(range(1, 256))

    def send(mote, command):
        payload = bytes([next(tokens)]) + command.arguments
        backend.write(mote, framing.encode(framing.Packet(command.type, payload)))
        return run(backend, 0.1)

    run(backend, 0.2)
    send(0, commands.configure(Settings(0, Role.BASE)))
    send(5, commands.configure(Settings(5, Role.NODE)))
    for change in ({"cut": frozenset({(5, 0)})}, {"frame_loss": 1}, {"is_jammed": True}):
        with air_changed(backend, replace(backend.air, **change)):
            assert 0 not in send(5, commands.probe(next(tokens)))
        assert 0 in send(5, commands.probe(next(tokens)))


def test_the_plan_counts_on_the_capabilities_that_the_rack_then_declares():
    testbed = load_testbed("virtual")
    backend = open_backend(testbed, emulate=False, seed=1)
    assert backend.capabilities.offered == offered_by(testbed, False) == set(Capability)


def test_renewing_frees_the_old_boards_before_it_builds_the_new(monkeypatch):
    backend = flashed(assemble("rest"))
    old, build, were_alive = weakref.ref(backend.emulator._allocation), Emulator.of, []

    def build_and_look(*arguments):
        were_alive.append(old() is not None)
        return build(*arguments)

    monkeypatch.setattr(Emulator, "of", build_and_look)
    backend.renew("next")
    assert were_alive == [False]


def test_no_file_is_left_open_at_exit():
    program = "from desync_hil.emulator import Emulator; Emulator([0], 0)"
    done = subprocess.run([sys.executable, "-Werror", "-c", program], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_twin_has_the_unique_ids_of_its_file(tmp_path):
    motes = [{"id": id, "port": f"/dev/ttyUSB{id}", "uid": f"a93637a{id}"} for id in range(3)]
    motes[0]["role"] = "base"
    (tmp_path / "lab.yaml").write_text(json.dumps({"motes": motes}))
    backend = EmulatedBackend(load_testbed(tmp_path / "lab.yaml"), seed=7)
    assert [backend.unique_id(id) for id in range(3)] == [0xA93637A0, 0xA93637A1, 0xA93637A2]
