"""The shipped image on bare emulated boards."""

import subprocess
import sys
from itertools import pairwise
from statistics import fmean

import pytest

from bare_rack import BareRack
from checkout import ROOT
from desync_hil.checks.support.flood import burst
from desync_hil.errors import InputError
from desync_hil.imote2 import Defect
from desync_hil.rack.firmware import build, shipped_image
from desync_hil.rack.image import load_image
from desync_hil.wire import air, commands, framing, ticks
from desync_hil.wire.messages import Done, Firing, Heard, Hello, Report, ResetCause, Status
from desync_hil.wire.settings import Role, Settings
from seeded_faults import build_changed, changed_source

FIRMWARE = ROOT / "firmware"


def network(nodes, seed=0, frame_loss=0.0, image=None, **settings):
    rack = BareRack([(image or shipped_image()).data] * (nodes + 1), seed, frame_loss).run(0.1)
    for id in range(nodes + 1):
        role = Role.NODE if id else Role.BASE
        rack.send(id, commands.configure(Settings(id, role, nodes=max(nodes, 2), **settings)))
    return rack.send(1, commands.mix(0x0102, 7))


def test_a_boot_is_announced_with_build_version_and_cause():
    image = shipped_image()
    (hello,) = BareRack([image.data]).run(0.1).messages(0, Hello)
    assert (hello.token, hello.protocol, hello.faults) == (0, 1, 0)
    assert (hello.build_id, hello.image_length) == (image.build_id, len(image.data))
    assert hello.reset_cause == ResetCause.HARDWARE


def test_a_stuck_main_loop_is_reset_by_the_watchdog_and_says_so():
    image = load_image(build_changed(["imote2/main.c", "events & EVENT_HEARTBEAT", "!events"]))
    causes = [hello.reset_cause for hello in BareRack([image.data]).run(9).messages(0, Hello)]
    assert causes == [ResetCause.HARDWARE, ResetCause.WATCHDOG, ResetCause.WATCHDOG]


def test_a_command_is_acked_and_then_answered():
    rack = BareRack([shipped_image().data]).run(0.1).send(0, commands.RESEND, token=0x7E)
    assert rack.frames[0][1] == framing.Ack(0x7E)
    assert rack.messages(0, Done) == [Done(1, 0, 0x7E, Status.OK)]


def test_the_base_station_stays_passive():
    rack = network(2).send(0, commands.mix(9, 9)).send(0, commands.probe(1)).run(3)
    assert [done.status for done in rack.messages(0, Done)] == [Status.WRONG_ROLE] * 2
    assert {air.decode(heard.frame).source for heard in rack.messages(0, Heard)} == {1, 2}


def test_fires_carry_two_bytes_and_reports_go_both_ways():
    rack = network(3, algorithm=1, alpha=9000, thresholds=(2000, 0, 0, 0)).run(20)
    heard = rack.messages(0, Heard)
    fires = [each.frame for each in heard if each.frame[7] == 2 and each.frame[10] == 0x40]
    assert [frame[11:] for frame in fires[:3]] == [b"\x02\x01", b"\x02\x02", b"\x02\x03"]
    by_radio = [m for each in heard if isinstance(m := air.decode(each.frame), air.RadioReport)]
    by_serial = {id: rack.messages(id, Report)[0].k for id in (1, 2, 3)}
    assert {report.source: report.k for report in by_radio} == by_serial
    assert rack.emulator.boards[1].leds == {"blue", "green"}


def test_a_lone_node_keeps_its_trimmed_period_through_a_natural_wrap():
    rack = network(1, trim=2000).run(1400)
    owns = [firing.own for firing in rack.messages(1, Firing)]
    assert min(owns[1000:]) < owns[999], "the clock wrapped"
    assert {ticks.between(a, b) for a, b in pairwise(owns)} == {3_250_065}
    assert len(rack.messages(1, Hello)) == 1


def test_a_slow_sender_measures_its_delay_and_dates_fires_without_bias():
    slow = "timer_delay(MICROSECONDS(400)); bool raw ="
    image = load_image(build_changed(["imote2/cc2420.c", "bool raw =", slow]))
    rack = network(2, image=image, algorithm=1, alpha=9000, period_us=40_000).run(12)
    first, second = (rack.messages(id, Firing)[50:] for id in (1, 2))
    # The two gaps add up to a period, less the latency that each node leaves in.
    gaps = sum(fmean(ticks.between(f.prev, f.own) for f in log) for log in (first, second))
    period = fmean(ticks.between(a.own, b.own) for a, b in pairwise(first))
    assert abs(period - gaps) / 2 / ticks.TICKS_PER_SECOND < 80e-6


def test_crystals_differ_by_what_the_emulator_drew():
    rack = BareRack([shipped_image().data] * 6).run(100)
    for id in range(6):
        rack.send(id, commands.IDENTIFY, wait=0)
    clocks = [rack.run(0.01).messages(id, Hello)[-1].clock for id in range(6)]
    drawn = [board.ppm for board in rack.emulator.boards.values()]
    assert 10 < max(drawn) - min(drawn) <= 80
    measured = [(clock / clocks[0] - 1) * 1e6 for clock in clocks]
    assert measured == pytest.approx([ppm - drawn[0] for ppm in drawn], abs=0.1)


def test_a_seed_fixes_every_byte():
    first, again, other = (network(4, seed, 0.05).run(20).raw for seed in (1, 1, 2))
    assert first == again
    assert first != other


def test_a_change_to_the_source_is_rebuilt_and_no_change_is_not(tmp_path):
    source = changed_source(["core/node.c", "MICROSECONDS(2500)", "MICROSECONDS(2500)"], tmp_path)
    first = build(source, tmp_path / "build")
    assert load_image(first).data == shipped_image().data, "the build is reproducible"
    built_at = first.stat().st_mtime_ns
    assert build(source, tmp_path / "build").stat().st_mtime_ns == built_at
    header = source / "core" / "mac.h"
    header.write_text(header.read_text().replace("1200", "1300"))
    assert load_image(build(source, tmp_path / "build")).data != shipped_image().data
    header.write_text(header.read_text() + "static int unused_here;\nint oops(\n")
    with pytest.raises(InputError, match=r"(?s)does not build.*mac\.h"):
        build(source, tmp_path / "build")


@pytest.mark.slow
@pytest.mark.needs("arm-none-eabi-gcc")
def test_the_gcc_build_passes_and_has_no_floating_point(suite, tmp_path):
    image = tmp_path / "gcc.elf"
    subprocess.run([sys.executable, FIRMWARE / "build.py", "--gcc", image], check=True)
    symbols = subprocess.check_output(["arm-none-eabi-nm", image], text=True)
    assert "__aeabi_ldivmod" in symbols
    assert not [word for word in symbols.split() if word.startswith(("__aeabi_d", "__aeabi_f"))]
    outcome = suite.run("--testbed-plan=smoke", "--testbed-seed=1", f"--testbed-firmware={image}")
    assert outcome.status == 0, outcome.output
    assert outcome.results["rack_seconds"] <= 600
    assert outcome.results["builds"] == [f"{load_image(image).build_id:08x}"]


def test_the_button_restarts_a_mote_each_time_and_is_not_taken_for_a_crash():
    rack = network(2).run(2)
    for _ in range(2):
        rack.emulator.boards[1].press_button()
        rack.run(3)
    assert [hello.reset_cause for hello in rack.messages(1, Hello)] == [ResetCause.HARDWARE, 0, 0]
    assert not rack.emulator.boards[1].leds
    rack.send(1, commands.configure(Settings(1, Role.NODE))).send(1, commands.probe(5))
    assert air.Probe(1, 5) in [air.decode(heard.frame) for heard in rack.messages(0, Heard)]


@pytest.mark.parametrize("held", [0.01, 0.2, 0.9])
def test_a_press_and_its_release_restart_a_mote_once(held):
    rack = BareRack([shipped_image().data]).run(2.9)  # the watchdog is due to be fed
    board = rack.emulator.boards[0]
    board.press_button()
    rack.run(held)
    board.press_button()
    rack.run(10)
    assert [hello.reset_cause for hello in rack.messages(0, Hello)] == [ResetCause.HARDWARE, 0]


def test_a_healthy_mote_blinks_until_it_is_configured():
    rack = BareRack([shipped_image().data] * 2)
    healthy, broken = rack.emulator.boards.values()
    broken.set_defects(Defect.RADIO_MUTE)

    def lights():
        rack.run(3.1)
        return healthy.leds, broken.leds

    assert [lights() for _ in range(3)] == [(lit, {"red"}) for lit in ({"green"}, set(), {"green"})]
    rack.send(0, commands.configure(Settings(0, Role.OFF)))
    assert [lights() for _ in range(2)] == [(set(), {"red"})] * 2


@pytest.mark.parametrize(
    "stop", [commands.configure(Settings(1, Role.NODE)), commands.set_clock(0)]
)
def test_a_mix_that_is_on_its_way_out_at_a_stop_starts_no_trial(stop):
    """Each id has other back-offs, so the stop comes at every stage of the mix's sending."""
    rack = BareRack([shipped_image().data]).run(0.1)
    for id in range(1, 200):
        rack.send(0, commands.configure(Settings(id, Role.NODE)))
        rack.emulator.boards[0].write(
            burst([*map(commands.probe, range(1, id % 5 + 1)), commands.mix(1, 1), stop])
        )
        rack.run(0.05).send(0, commands.IDENTIFY)
    assert {hello.trial for hello in rack.messages(0, Hello)} == {0}
