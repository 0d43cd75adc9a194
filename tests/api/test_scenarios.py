"""A test's own scenarios, on the firmware under test."""

import json

import pytest

from desync_hil.rack.firmware import shipped_image
from seeded_faults import build_changed
from standin_rack import stand_in

IMPORTS = """
import numpy as np
import pytest
from desync_hil import *
CELL = Cell("desync", 3, 0.75, 0.02, period=0.5)

def gaps(network):
    "Between the latest firings, as shares of the period."
    last = np.sort(np.concatenate(list(network.firings.values())))[-13:]
    return np.median(np.diff(last)) / CELL.period
"""


def test_nodes_leave_and_join_and_the_air_can_be_spoilt(suite):
    tests = """
def test_churn(rack):
    network = rack.start(CELL)
    assert list(network.settle()) == network.nodes == [1, 2, 3]
    assert gaps(network) == pytest.approx(1 / 3, abs=0.02)
    assert network.add() == [4]
    network.settle()
    assert gaps(network) == pytest.approx(1 / 4, abs=0.02)
    assert network.remove([2, 3]) == [2, 3]
    fired = len(network.firings[2])
    network.settle()
    assert gaps(network) == pytest.approx(1 / 2, abs=0.02)
    assert len(network.firings[2]) == fired > 20
    assert {frame.source for frame in rack.listen(2)} == {1, 4}
    assert all(np.all(np.diff(times) > 0) for times in network.firings.values())

def test_mistakes(rack):
    network = rack.start(CELL)
    for mistake, words in [
        (lambda: network.remove(2), "needs two nodes"),
        (lambda: network.remove([4]), "in the network are 1, 2, 3"),
        (lambda: network.add([1]), "idle are 4"),
        (lambda: network.add("4"), "a count or a list"),
        (lambda: rack.wait(float("nan")), "a number of seconds"),
        (lambda: rack.air.cut(1, 99), "two of the motes"),
        (lambda: rack.air.set_frame_loss(2), "from 0 to 1"),
    ]:
        with pytest.raises(InputError, match=words):
            mistake()
    rack.start(CELL)
    with pytest.raises(InputError, match="replaced"):
        network.settle()

def test_air(rack):
    rack.air.jam()
    rack.start(CELL)
    rack.wait(0.1)
    assert not rack.listen(2)
    rack.air.jam(False)
    rack.air.cut(0, 2)
    assert {frame.source for frame in rack.listen(2)} == {1, 3}
    rack.air.cut(2, 0, False)
    rack.air.set_frame_loss(0.5)
    assert 0.3 < len(rack.listen(30)) / (3 * 30 / CELL.period) < 0.7
    rack.air.jam()
    with pytest.raises(InputError, match="would undo this test's rack.air"):
        rack.measure(CELL)
    assert False, "on purpose"

@pytest.fixture(scope="module")
def jammed(rack):
    with pytest.raises(InputError, match="must have function scope, not module"):
        rack.air.jam()

def test_afterwards(rack, jammed):
    assert not rack.listen(2)
    assert_within_model(rack.measure(CELL))
"""
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + tests)
    assert "1 failed, 3 passed" in outcome.output, outcome.output
    assert "on purpose" in outcome.results["tests"][2]["reason"]


def test_a_network_that_never_settles_fails_and_names_its_nodes(suite):
    image = build_changed(["core/convergence.c", "GOOD_RUN = 10", "GOOD_RUN = 200"])
    tests = "def test_settles(rack): rack.start(CELL).settle()"
    outcome = suite.run(f"--testbed-firmware={image}", tests=IMPORTS + tests)
    assert "motes 1, 2, 3 did not settle in " in outcome.output
    assert outcome.results["verdict"] == "fail"


def test_on_a_physical_rack_a_test_of_the_air_is_skipped_with_the_reason(suite):
    motes = "".join(f"  - {{id: {id}, port: /dev/null/{id}}}\n" for id in (1, 2))
    base = "  - {id: 0, role: base, port: /dev/null/0}\n"
    suite.testbed.write_text(f"flasher: none\nmotes:\n{base}{motes}")
    outcome = suite.run(tests="def test_jam(rack): rack.air.jam()")
    (test,) = outcome.results["tests"]
    assert (outcome.status, test["outcome"]) == (0, "skipped")
    assert "takes an emulated rack" in test["reason"]


@pytest.mark.slow
def test_on_a_physical_rack_a_reboot_during_a_wait_is_the_racks_error(suite):
    with stand_in(suite.folder, firmware=shipped_image().data, speed=10) as rack:
        suite.testbed.write_text(json.dumps(rack.testbed.as_data() | {"flasher": "none"}))
        tests = f"""
from pathlib import Path
from desync_hil.cli.emulate import ask
def test_wait(rack):
    rack.start(Cell("pco", 2, 0.75, 0.02))
    ask(Path({str(rack.socket)!r}), ["reset", "1"])
    rack.wait(0.1)
"""
        outcome = suite.run(tests=IMPORTS + tests)
    assert "the rack disturbed this test, so run it again: mote 1: rebooted" in outcome.output
    assert (outcome.results["verdict"], outcome.results["recoveries"]) == ("error", 1)
