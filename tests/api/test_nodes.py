"""Motes in a test's own hands, with the example's firmware, which has a protocol of its own."""

import json
import runpy
import shutil

import pytest

from checkout import ROOT
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import load_image
from desync_hil.results.export import radio_frames
from desync_hil.wire import air
from seeded_faults import build_changed
from standin_rack import shorten_resets, stand_in

IMPORTS = """
import re
import pytest
from desync_hil import *
FIRE, MIX, PING, PONG = 9, 10, 33, 34
def sources(frames): return {frame.source for frame in frames}
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    build = runpy.run_path(str(ROOT / "examples" / "build.py"))["build"]
    return build(tmp_path_factory.mktemp("example") / "main.exe")


@pytest.fixture
def image(built, suite):
    return shutil.copy(built, suite.folder)


def flashes(outcome):
    """After the bring-up: the mote, and whether it got the example."""
    events = [event for event in outcome.results["events"] if event["step"] == "flash"]
    first = next(n for n, event in enumerate(events) if "main.exe" in event["detail"])
    return [(event["mote"], "main.exe" in event["detail"]) for event in events[first:]]


@pytest.mark.slow
def test_a_test_talks_to_its_motes_and_the_next_finds_the_rack_as_it_was(suite, image):
    tests = """
def test_talk(rack):
    global kept
    a, b = kept = rack.flash("main.exe", nodes=2)
    a.send(PING, b"ping")
    assert a.expect_text(re.compile(r"node (\\d+) is up"))[1] == "1"
    a.send(PING, b"ping")
    assert [a.expect(PONG).payload for _ in range(2)] == [b"pong"] * 2
    rack.broadcast(MIX, b"now")
    b.expect_text("mixed")
    frames = rack.listen(5)
    assert (sources(frames), {frame.type for frame in frames}) == ({1, 2}, {FIRE})
    own = [frame.time for frame in frames if frame.source == 1]
    assert own[-1] - own[-2] == pytest.approx(1, abs=0.1)
    b.reset()
    b.expect_text("is up")
    assert "mixed" not in b.text
    b.power(False)
    assert sources(rack.listen(3)) == {1}
    a.expect(77, within=0.5)

def test_same_image(rack):
    with pytest.raises(InputError, match="no longer in this test's hands"):
        kept[0].send(PING)
    (a,), (b,) = rack.flash("main.exe", nodes=1), rack.flash("main.exe", nodes=[2])
    assert b.text == ""
    assert sources(rack.listen(3)) == {1, 2}
    assert b.text == "node 2 is up\\n"

def test_fewer(rack):
    rack.flash("main.exe", nodes=[2])
    assert sources(rack.listen(3)) == {2}

def test_ours_again(rack):
    assert_within_model(rack.measure(Cell("pco", 4, 0.75, 0.02)))
"""
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + tests)
    assert "1 failed, 3 passed" in outcome.output, outcome.output
    reason = outcome.results["tests"][0]["reason"]
    assert reason.startswith("mote 1 sent no message of type 77 in 0.5 s")
    assert "node 1 is up" in reason
    assert flashes(outcome) == [(1, True), (2, True), (1, False), (2, False)]
    assert {each["sha256"] for each in outcome.results["images"]} == {load_image(image).sha256}
    assert outcome.results["builds"] == [f"{shipped_image().build_id:08x}"]
    captured = [air.decode_any(frame.heard.frame) for frame in radio_frames(outcome.folder)]
    assert [(each.source, each.payload) for each in captured if each.type == 10] == [(0, b"now")]
    assert sum(each.type == 9 for each in captured) > 15


@pytest.mark.slow
def test_mistakes_are_named_and_a_crash_stays_in_its_own_test(suite, image):
    crash = ["imote2/main.c", "int main(void)\n{", "int main(void)\n{ *(volatile int *)0x70000000;"]
    shutil.copy(build_changed(crash), suite.folder / "crash.exe")
    tests = """
def test_mistakes(rack):
    a, = rack.flash("main.exe", nodes=1)
    for mistake, words in [
        (lambda: rack.flash("missing.exe"), "missing.exe"),
        (lambda: rack.flash(None), "the path of an image"),
        (lambda: rack.flash("main.exe", nodes=[0]), "cannot take node 0"),
        (lambda: rack.flash("main.exe", nodes=[2, 2]), "each node once"),
        (lambda: rack.flash("main.exe", nodes=0), "cannot take 0 nodes"),
        (lambda: a.send(256), "from 0 to 255"),
        (lambda: a.send(PING, "ping"), "must be bytes"),
        (lambda: a.send(PING, bytes(244)), "at most 243 bytes"),
        (lambda: rack.broadcast(MIX, bytes(115)), "at most 114 bytes"),
        (lambda: a.expect(PONG, within=-1), "a number of seconds"),
        (lambda: a.power("off"), "True or False"),
        (lambda: rack.start(Cell("pco", 2, 0.5, 0.02)), "not both"),
    ]:
        with pytest.raises(InputError, match=words):
            mistake()
    with pytest.raises(RackError, match="needs 5 nodes"):
        rack.flash("main.exe", nodes=4)
    a.send(PING, bytes(243))
    rack.broadcast(MIX, bytes(114))

def test_crash(rack):
    rack.flash("crash.exe", nodes=2)
    rack.wait(1)

def test_long_silence(rack):
    a, = rack.flash("main.exe", nodes=1)
    before = rack.listen(2)[-1].time
    a.power(False)
    rack.wait(3000)  # the base station's clock wraps twice
    a.power(True)
    assert rack.listen(2)[0].time - before == pytest.approx(3001, abs=1.2)
"""
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + tests)
    assert "1 failed, 2 passed in" in outcome.output, outcome.output
    assert "read from unmapped" in outcome.results["tests"][1]["reason"]


def test_a_base_station_that_cannot_transmit_is_lent_the_shipped_firmware(suite, image):
    older = build_changed(["core/commands.c", "type == COMMAND_TRANSMIT", "type == 0xEE"])
    tests = """
@pytest.mark.parametrize("again", range(2))
def test_mix(rack, again):
    a, = rack.flash("main.exe", nodes=1)
    a.expect_text("is up")
    rack.broadcast(MIX)
    a.expect_text("mixed")

def test_ours_again(rack):
    rack.measure(Cell("pco", 2, 0.75, 0.02), trials=1)
"""
    outcome = suite.run("--testbed-seed=1", f"--testbed-firmware={older}", tests=IMPORTS + tests)
    assert outcome.status == 0, outcome.output
    assert flashes(outcome) == [(1, True), (0, False), (0, False), (1, False)]
    assert outcome.results["builds"] == [f"{load_image(older).build_id:08x}"]


def test_as_the_firmware_under_test_a_foreign_image_points_to_the_api(suite, image):
    outcome = suite.cells("--testbed-firmware=main.exe", "-x")
    assert outcome.status == 1
    assert "test it with rack.flash() and rack.observe()" in outcome.output


@pytest.mark.slow
@pytest.mark.needs("openocd")
def test_on_a_physical_rack_a_failed_test_leaves_every_mote_on_and_flashed_back(suite, image):
    tests = """
def test_power(rack):
    a, b = rack.flash("main.exe", nodes=2)
    a.expect_text("is up", within=100)
    a.send(MIX)
    a.reset()
    a.expect_text("is up", within=100)
    assert a.text == "node 1 is up\\n"
    b.power(False)
    assert False, "on purpose"
"""
    ours = shipped_image().data
    with stand_in(suite.folder, firmware=ours, speed=5) as rack:
        shorten_resets(rack.path.parent)
        suite.testbed = rack.path
        outcome = suite.run(tests=IMPORTS + tests)
        assert "on purpose" in outcome.results["tests"][0]["reason"], outcome.output
        assert [rack.read_flash(mote, 0, len(ours)) == ours for mote in (1, 2)] == [True] * 2
        assert rack.port(2)


@pytest.mark.slow
def test_a_flasher_that_does_nothing_is_found_out_though_the_image_is_foreign(suite, image):
    with stand_in(suite.folder, firmware=shipped_image().data) as rack:
        data = rack.testbed.as_data() | {"flasher": {"kind": "command", "command": "true"}}
        suite.testbed.write_text(json.dumps(data))
        outcome = suite.run(tests="def test_flash(rack): rack.flash('main.exe', nodes=1)")
    assert "mote 1: it still runs its earlier firmware" in outcome.output
    assert outcome.results["verdict"] == "error"


def test_a_signal_while_the_motes_are_flashed_back_loses_no_results(suite, image):
    tests = """
import os, pathlib, pytest
from desync_hil import RackError
def test_flash(rack):
    with pytest.raises(RackError, match="earlier firmware"):
        rack.flash("main.exe", nodes=1)
    pathlib.Path("pid").write_text(str(os.getpid()))
"""
    script = "if test -e pid; then kill $(cat pid); exec sleep 100; fi"
    with stand_in(suite.folder, firmware=shipped_image().data) as rack:
        flasher = {"kind": "command", "command": ["sh", "-c", script]}
        suite.testbed.write_text(json.dumps(rack.testbed.as_data() | {"flasher": flasher}))
        outcome = suite.run(tests=tests)
    assert "Traceback" not in outcome.output
    assert (outcome.status, outcome.results["verdict"]) == (2, "incomplete"), outcome.output
