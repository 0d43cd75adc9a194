"""A failure leads to its place in the timeline, and to a run that repeats it."""

import html
import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from desync_hil.cli import main
from seeded_faults import FAULTS, build_changed

LATE_PREV = FAULTS["desync-dates-prev-a-little-late"]["change"]
WRONG_K = FAULTS["five-good-cycles"]["change"]


def pointer(outcome, name):
    return re.findall(rf"(?m)^{name}: +(\S.*)", outcome.output)


@pytest.fixture
def look(suite, capsys, monkeypatch):
    def run(command):
        monkeypatch.chdir(suite.folder)
        assert main([*shlex.split(command)[1:], "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def repeat(suite, command):
    words = [sys.executable, "-m", *shlex.split(command), "--testbed-results=again"]
    subprocess.run([*words, "-pno:hypothesispytest"], cwd=suite.folder, capture_output=True)
    return json.loads((suite.folder / "again" / "results.json").read_text())


@pytest.mark.slow
def test_a_checks_failure_is_printed_once_and_leads_to_the_wrong_move(suite, look):
    options = f"--testbed-firmware={build_changed(LATE_PREV)}", "-k=own-log", "--testbed-seed=1"
    outcome = suite.run(*options, env=os.environ | {"CI": "1"})
    assert outcome.output.count("See A1, R3, R5") == 1
    assert "counted from `own`" not in outcome.output
    mote, moved = re.search(r"mote (\d) moved (\S+) ms", outcome.output).groups()
    (command,) = pointer(outcome, "look")
    firing = [event for event in look(command) if event["kind"] == "firing"][-1]
    assert firing["mote"] == int(mote)
    assert f"moved {moved} ms" in firing["text"]
    assert pointer(outcome, "where")[0].endswith(f"in trial {firing['trial']}, on mote {mote}")
    page = html.unescape((outcome.folder / "report.html").read_text())
    assert firing["text"] in page
    assert repeat(suite, pointer(outcome, "repeat")[0])["checks"] == outcome.results["checks"]


@pytest.mark.slow
def test_a_cell_repeats_beside_the_one_whose_trials_it_shared_and_with_its_seed(suite, look):
    tests = (
        "from desync_hil import assert_within_model\n"
        "def test_cell(rack, testbed_cell):\n"
        "    result = rack.measure(testbed_cell)\n"
        "    if testbed_cell.threshold == 0.1: assert_within_model(result)\n"
    )
    options = [f"--testbed-firmware={build_changed(WRONG_K)}", "--testbed-threshold=0.02,0.1"]
    options += ["--testbed-algorithm=desync", "--testbed-nodes=4", "--testbed-alpha=0.35"]
    first = suite.run(*options, "--testbed-seed=77", tests=tests)
    assert "1 failed, 1 passed" in first.output
    events = look(pointer(first, "look")[0])
    assert {event["test"] for event in events} == {"test_mine.py::test_cell[desync-W4-a0.35-b0.02]"}
    (trial,) = {event["trial"] for event in events if event["kind"] == "firing"}
    assert f"in trial {trial}" in first.output
    assert repeat(suite, pointer(first, "repeat")[0])["cells"] == first.results["cells"]
    again = suite.run(*options, "--lf", tests=tests, results="lf")
    assert (again.results["seed"], again.results["cells"]) == (77, first.results["cells"])


@pytest.mark.slow
def test_last_failed_keeps_each_failure_for_its_own_seed(suite):
    tests = "import os\n" + "".join(
        f"def test_{name}(rack): assert os.path.exists('mended')\n" for name in "ab"
    )
    suite.run("-k=test_a", "--testbed-seed=5", tests=tests)
    suite.run("-k=test_b", "--testbed-seed=6", tests=tests)
    (suite.folder / "mended").touch()
    for seed, test in ((6, "test_b"), (5, "test_a")):
        results = suite.run("--lf", tests=tests).results
        assert results["seed"] == seed
        assert [each["id"] for each in results["tests"]] == [f"test_mine.py::{test}"]


@pytest.mark.slow
def test_a_given_seed_wins_and_a_failure_that_pytest_hides_is_printed_whole(suite):
    tests = (
        "from desync_hil import Measurement, assert_within_limits\n"
        "def test_it(rack):\n"
        "    assert_within_limits(rack.record('mine', Measurement('m', 2, high=1, hint='Why.')))\n"
    )
    suite.run("--testbed-seed=5", tests=tests)
    outcome = suite.run("--lf", "--testbed-seed=9", "--tb=no", tests=tests)
    assert outcome.results["seed"] == 9
    assert "fail: mine\n  m: 2, but it must be at most 1\n    Why." in outcome.output


@pytest.mark.slow
def test_a_workers_failure_in_a_resumed_run_points_past_what_a_kill_left(suite, look):
    tests = (
        "import os\n"
        "from desync_hil import Cell\n"
        "def test_it(rack):\n"
        "    rack.start(Cell('pco', 4, 0.5, 0.02, 0.05))\n"
        "    rack.wait(15)\n"
        "    if not os.path.exists('killed'):\n"
        "        open('killed', 'w').close(), os._exit(1)\n"
        "    assert not rack.listen(1)\n"
    )
    suite.run("-n1", "--max-worker-restart=0", "--testbed-seed=1", tests=tests)
    outcome = suite.run("-n1", "--testbed-resume", tests=tests)
    (command,) = pointer(outcome, "look")
    assert "--worker gw0" in command
    events = look("desync-hil timeline out --worker gw0 --mote 1")
    numbers = [event["fields"]["number"] for event in events if event["kind"] == "firing"]
    assert numbers.count(1) == 2
    assert numbers[numbers.index(1, 1) :] == list(range(1, numbers[-1] + 1))
    shown = [event for event in look(command) if event["kind"] == "firing" and event["mote"] == 1]
    assert shown[-1]["fields"]["number"] == numbers[-1]
    assert f"in trial {shown[-1]['trial']}" in outcome.output
