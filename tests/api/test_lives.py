"""What a test gets from its motes around resets, reflashing, floods and loose cables."""

import json
import shutil

import pytest

from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.mote import HALF_WRITTEN, Mote
from desync_hil.testbed import MoteEntry
from desync_hil.wire import framing
from standin_rack import stand_in
from talker import build_talker

IMPORTS = """
import random, re
import numpy as np
import pytest
from desync_hil import *
SAY_HALF, SAY_REST, SEND, CHATTER, FLOOD, PING, PONG = 1, 2, 3, 4, 5, 33, 34
"""

# Each node's model is its text, its untaken pongs and whether it is on.
RANDOM_CALLS = """
@pytest.mark.parametrize("seed", range(12))
def test_random_calls(rack, seed):
    rng, held = random.Random(seed), {}
    text, unread, pongs, is_on, on_air = {}, {}, {}, {}, []

    def boots(id):
        text[id] = unread[id] = f"node {id} is up\\n"
        pongs[id], is_on[id] = 0, True

    def flash(ids):
        for node in rack.flash("talk.exe", nodes=ids):
            held.setdefault(node.id, []).append(node)
            boots(node.id)
        wait()

    def wait():
        rack.wait(0.6)
        on_air.clear()

    flash([1, 2])
    for _ in range(60):
        id = rng.choice([1, 2])
        node = rng.choice(held[id])  # from any call of flash()
        call = rng.choice("flash reset power ping send send expect text say listen listen".split())
        if call == "flash":
            flash([id])
        elif call == "reset":
            node.reset()
            node.send(0)  # which waits for the boot
            boots(id)
            on_air[:] = [source for source in on_air if source != id]
        elif call == "power":
            node.power(not is_on[id])
            is_on[id] = not is_on[id]
            if is_on[id]:
                boots(id)
            wait()
        elif call == "ping":
            node.send(PING)
            node.send(0)
            pongs[id] += is_on[id]
        elif call == "send":
            for kind in (SEND, 0, 0, 0):  # by when the frame has reached the host
                node.send(kind)
            on_air += [id] * is_on[id]
        elif call == "say" and is_on[id]:
            for kind in (SAY_HALF, SAY_REST, 0):
                node.send(kind)
            text[id] += "café\\n"
            unread[id] += "café\\n"
        elif call == "expect":
            for _ in range(pongs[id]):
                assert node.expect(PONG, within=0).source == id
            with pytest.raises(FirmwareError):
                node.expect(PONG, within=0.1)
            pongs[id] = 0
            on_air.clear()
        elif call == "text" and unread[id]:
            line, _, unread[id] = unread[id].partition("\\n")
            assert node.expect_text(re.compile("^(.*)\\n"))[1] == line
            on_air.clear()
        elif call == "listen":
            assert [frame.source for frame in rack.listen(0.1)] == on_air
            on_air.clear()
        assert node.text == text[id]
"""

CASES = """
def test_half_a_character_is_held_back(rack):
    (node,) = rack.flash("talk.exe", nodes=1)
    node.send(SAY_HALF)
    assert node.expect_text(re.compile("caf(.?)"))[1] == ""
    node.send(SAY_REST)
    node.expect_text("é")

def test_a_caret_matches_where_the_unread_text_begins(rack):
    (node,) = rack.flash("talk.exe", nodes=1)
    node.expect_text("node ")
    node.expect_text(re.compile("^1 is"))

def test_a_long_match_is_found_well_before_the_deadline(rack):
    (node,) = rack.flash("talk.exe", nodes=1)
    node.send(CHATTER)
    node.expect_text(re.compile("(.*\\n){250}"), within=100)
    assert 250 <= node.text.count("\\n") <= 502

def test_nothing_of_a_talkative_life_reaches_the_next(rack):
    (node,) = rack.flash("talk.exe", nodes=1)
    for step in range(48):
        node.send(CHATTER)
        rack.wait(step / 12_000)
        if step % 2:
            node.reset()
        else:
            node.power(False)
            node.power(True)
        node.expect_text("is up")
        assert node.text == "node 1 is up\\n"

def test_counts_and_switches(rack):
    rack.flash("talk.exe", nodes=1)
    assert [node.id for node in rack.flash("talk.exe", nodes=np.int64(2))] == [2, 3]
    rack.air.jam(np.False_)

@pytest.mark.parametrize("mistake", [
    "rack.air.jam('off')", "rack.air.cut(1, 2, 'off')", "rack.air.cut(True, 2)",
    "rack.air.set_frame_loss(True)", "rack.flash('talk.exe', nodes=[True])",
    "rack.flash('talk.exe', nodes=np.array(2))", "rack.wait(1e12)", "rack.listen(10**400)",
    "rack.measure(Cell('pco', 2, 0.5, 0.02), trials=10**20)",
])
def test_refused(rack, mistake):
    with pytest.raises(InputError):
        eval(mistake)

def test_a_replaced_network_gets_no_more_firings(rack):
    first = rack.start(Cell("pco", 2, 0.75, 0.02))
    rack.wait(3)
    before = len(first.firings[1])
    rack.start(Cell("pco", 2, 0.75, 0.02))
    rack.wait(30)
    assert before <= len(first.firings[1]) <= before + 1
"""


@pytest.fixture(scope="module")
def talker(tmp_path_factory):
    return build_talker(tmp_path_factory.mktemp("talker"))


@pytest.mark.slow
def test_calls_return_what_a_simple_model_says(suite, talker):
    shutil.copy(talker, suite.folder)
    suite.testbed = suite.write_testbed("quiet", 3, "emulator: {frame_loss: 0}")
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + RANDOM_CALLS + CASES)
    assert (outcome.status, outcome.results["verdict"]) == (0, "pass"), outcome.output


@pytest.mark.slow
def test_a_flood_overloads_the_base_station_and_is_no_hang(suite, talker):
    shutil.copy(talker, suite.folder)
    suite.testbed = suite.write_testbed("large", 16)
    tests = """
@pytest.mark.parametrize("then", ["rack.listen(1)", "rack.wait(1)"])
def test_flood(rack, then):
    nodes = rack.flash("talk.exe")
    nodes[0].send(0)
    rack.broadcast(FLOOD)
    eval(then)

def test_what_fits_the_line(rack):
    (node,) = rack.flash("talk.exe", nodes=1)
    node.send(FLOOD)
    assert len(rack.listen(1)) > 300
"""
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + tests)
    *floods, last = outcome.results["tests"]
    assert (outcome.results["verdict"], last["outcome"]) == ("error", "passed"), outcome.output
    for test in floods:
        assert "is overloaded: its serial line carries at most 339 frames of 11" in test["reason"]


def test_only_what_a_new_life_sends_is_kept():
    mote, frame = Mote(MoteEntry(id=1)), framing.encode(framing.Packet(100, b"up"))
    mote.note_image("ab", is_foreign=True)
    mote.receive(frame[:-1])  # the reset cuts off its closing flag
    mote.drop_packets()
    mote.note_image(HALF_WRITTEN)  # while a flasher's word is being checked
    mote.receive(frame)
    assert [packet.payload for _, packet in mote.take_packets()] == [b"up"]


@pytest.mark.slow
def test_on_a_stand_in_a_loose_cable_is_the_racks_error_and_the_results_name_the_rack(suite):
    with stand_in(suite.folder, firmware=shipped_image().data, speed=10) as rack:
        flasher = {"kind": "command", "command": "true"}
        suite.testbed.write_text(json.dumps(rack.testbed.as_data() | {"flasher": flasher}))
        (suite.folder / "ours.bin").write_bytes(shipped_image().data)
        tests = f"""
from desync_hil.cli.emulate import ask

def control(*words):
    return ask({str(rack.socket)!r}, words)

def pull_cable(rack, mote):
    "For three of the motes' seconds, and until the host has the port again."
    control("unplug", mote)
    until = control("status", mote)["rack_seconds"] + 3
    lease = rack._runner.lease()
    while control("status", mote)["rack_seconds"] < until:
        lease.fleet.lines.listen(0.05)
    control("plug", mote)
    lease.fleet.await_ports(list(lease.fleet.motes.values()))

def test_scenario(rack):
    rack.start(Cell("pco", 2, 0.75, 0.02))
    pull_cable(rack, "0")
    rack.wait(0.1)

def test_node(rack):
    (node,) = rack.flash("ours.bin", nodes=1)
    rack.wait(0)
    pull_cable(rack, "1")
    node.expect(77, within=0.1)
"""
        outcome = suite.run(tests=IMPORTS + tests)
    scenario, node = outcome.results["tests"]
    assert (scenario["outcome"], node["outcome"]) == ("error", "error"), outcome.output
    assert "mote 0: its serial line lost" in scenario["reason"]
    assert "mote 1: its link was down for a while" in node["reason"]
    assert "ERROR on bench-stand-in (EMULATED stand-in rack)" in outcome.output
    assert "bench-stand-in (EMULATED stand-in), 2 nodes" in outcome.output
    assert "physical" not in (outcome.folder / "report.html").read_text().lower()
    assert outcome.results["stand_in"]
