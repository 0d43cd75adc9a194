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
from support import Outcome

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


@pytest.fixture
def two_failures(suite):
    """test_a has failed with the seed 5, and then test_b with 6. It gives a way to run them."""
    tests = "import os\n" + "".join(
        f"def test_{name}(rack): assert os.path.exists('{name}-mended')\n" for name in "ab"
    )
    suite.run("-k=test_a", "--testbed-seed=5", tests=tests)
    suite.run("-k=test_b", "--testbed-seed=6", tests=tests)

    def run(*options, tests=tests):
        outcome = suite.run(*options, tests=tests)
        ran = {each["id"][-1]: each["outcome"] for each in outcome.results["tests"]}
        return outcome.results["seed"], ran, outcome.output

    return run


@pytest.mark.slow
def test_last_failed_runs_every_failure_and_each_gets_its_own_seed_in_the_end(suite, two_failures):
    for name in "ab":
        (suite.folder / f"{name}-mended").touch()
    seed, ran, output = two_failures("--lf", "-n1")
    assert (seed, ran) == (6, {"a": "passed", "b": "passed"})
    assert "test_a could not have the seed that it failed with, 5, so its pass proves" in output
    assert two_failures("--lf")[:2] == (5, {"a": "passed"})


@pytest.mark.slow
def test_the_seed_is_that_of_a_failure_that_is_selected(suite, two_failures):
    assert two_failures("--lf", "-k=test_a")[:2] == (5, {"a": "failed"})
    assert two_failures("--ff", "-k=test_b")[:2] == (6, {"b": "failed"})
    assert two_failures("--sw", tests="def test_a(rack): assert 0")[:2] == (5, {"a": "failed"})


NETWORK = "from desync_hil import Cell\n" + "".join(
    f"def test_{name}(rack):\n"
    "    network = rack.start(Cell('desync', 4, 0.5, 0.02, 0.1))\n"
    "    k = network.settle()\n"
    "    span = network.firings[1][-1] - network.firings[1][0]\n"
    f"    assert {name == 'a'}, f'found {{k}} {{span:.6f}}'\n"
    for name in "ab"
)


@pytest.mark.slow
@pytest.mark.parametrize("emulator", ["{}", "{opaque: true}", "{link_loss: 0.001}"])
def test_a_later_test_repeats_with_its_numbers_at_the_time_that_is_given(suite, emulator):
    testbed = suite.write_testbed("rack", 4, f"emulator: {emulator}\nradio: {{survey_s: 5}}")
    (suite.folder / "tests").mkdir()
    (suite.folder / "tests/pytest.ini").touch()  # which only the repeat would lead pytest to
    (suite.folder / "tests/test_mine.py").write_text(NETWORK)

    def run(*words):
        command = [sys.executable, "-m", *words, "-pno:hypothesispytest"]
        done = subprocess.run(command, cwd=suite.folder, capture_output=True, text=True)
        return Outcome(done.returncode, done.stdout, suite.folder)

    first = run("pytest", f"--testbed={testbed}", "--testbed-seed=1")
    again = run(*shlex.split(pointer(first, "repeat")[0]))
    found = [re.search(r"AssertionError: (found .*)", each.output)[1] for each in (first, again)]
    assert found[0] == found[1]
    at, at_again = (pointer(each, "where")[0].split()[1] for each in (first, again))
    expected = [f"in that repeat, {at} s comes at {at_again} s"]
    assert pointer(first, "when") == ([] if "opaque" in emulator else expected)
    assert (at == at_again) == ("opaque" in emulator)


@pytest.mark.slow
def test_a_failure_reads_only_its_own_part_of_the_journal(suite):
    tests = (
        "import pytest\n"
        "from desync_hil.results import journal\n"
        "parsed = []\n"
        "parse = journal.parse\n"
        "journal.parse = lambda data: parsed.append(1) or parse(data)\n"
        "@pytest.mark.parametrize('n', range(30))\n"
        "def test_it(rack, n):\n"
        "    open('counts', 'a').write(f'{len(parsed)} ')\n"
        "    assert 0\n"
    )
    assert len(pointer(suite.run(tests=tests), "where")) == 30
    counts = [int(each) for each in (suite.folder / "counts").read_text().split()]
    assert counts[-1] - counts[-2] == counts[3] - counts[2]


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
