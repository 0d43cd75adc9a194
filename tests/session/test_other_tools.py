"""The plugin among pytest's other options and plugins, a stepping clock, and odd names."""

import csv
import json
import re
import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest

from desync_hil import Cell
from desync_hil.rack.firmware import shipped_image
from desync_hil.results.compare import compare_runs
from desync_hil.results.run import load_run
from stored_runs import StoredRun

MEASURES = """
import pytest
from desync_hil import Cell
@pytest.mark.parametrize("repeat", range(5))
def test_again(rack, repeat): rack.measure(Cell("pco", 2, 0.75, 0.02), trials=3)
"""
IDLE = """
import pytest
def test_plain(): pass
def test_rack(rack): pass
@pytest.mark.skip
def test_off(rack): pass
"""


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "options",
    [
        "--markers",
        "--fixtures",
        "--fixtures-per-test",
        "--cache-show",
        "--setup-plan",
        "--setup-only",
        "-k=nothing",
        "-k=plain or off",
        "-k=plain or off,-n2",
        "no_such_file.py",
    ],
)
def test_what_runs_no_rack_test_touches_no_results(suite, options):
    stored = StoredRun(suite.folder / "out").folder
    before = files(stored)
    outcome = suite.run(*options.split(","), tests=IDLE)
    assert "Traceback" not in outcome.output
    assert files(stored) == before


@pytest.mark.slow
def test_a_folder_that_cannot_be_used_is_a_usage_error_under_xdist_too(suite):
    outcome = suite.run("-n2", tests=IDLE, results="small.yaml")
    assert outcome.status == pytest.ExitCode.USAGE_ERROR, outcome.output
    assert "cannot keep results in" in outcome.output


@pytest.mark.parametrize("workers", [0, 2])
def test_repeats_say_that_no_new_trial_ran_and_count_no_trial_twice(suite, workers):
    outcome = suite.run(f"-n{workers}", "--testbed-seed=1", tests=MEASURES)
    times = r"[34] more times" if workers else "4 more times"
    sentence = (
        f"no new trial ran: pco-W2-a0.75-b0.02 was judged {times} on the same 3 stored trials"
    )
    assert re.search(sentence, outcome.output), outcome.output
    assert re.search(sentence, (outcome.folder / "report.html").read_text())
    samples = load_run(outcome.folder).samples[Cell("pco", 2, 0.75, 0.02)]
    assert len(samples) == 3 or (workers and len(samples) == len(set(samples)))


def test_a_plugin_that_hides_a_first_try_cannot_hide_its_failure(suite):
    (suite.folder / "conftest.py").write_text("""
from _pytest.runner import runtestprotocol
def pytest_runtest_protocol(item, nextitem):
    runtestprotocol(item, log=False, nextitem=nextitem)
    item._initrequest()
""")
    outcome = suite.run(tests="tries = [True, False]\ndef test_flaky(rack): assert tries.pop()")
    assert "1 passed" in outcome.output
    assert (outcome.status, outcome.results["verdict"]) == (1, "fail")


@pytest.mark.slow
def test_a_way_of_sharing_out_tests_that_the_user_chose_is_kept(suite):
    outcome = suite.run("-n2", "--dist=each", tests="def test_both(rack): pass")
    assert "2 passed" in outcome.output


@pytest.mark.slow
def test_a_thread_time_limit_ends_the_test_in_order(suite):
    tests = """
import pytest
from desync_hil import Cell
def test_warm(rack): rack.measure(Cell("pco", 2, 0.5, 0.02), trials=1)
@pytest.mark.timeout(1, method="thread", func_only=True)
def test_endless(rack): rack.measure(Cell("pco", 2, 0.5, 0.02), trials=10**6)
"""
    outcome = suite.run("--testbed-seed=1", tests=tests)
    assert (outcome.status, outcome.results["verdict"]) == (1, "error"), outcome.output


@pytest.mark.slow
def test_a_test_that_no_signal_reaches_still_leaves_results(suite):
    tests = """
import signal, time, pytest
@pytest.fixture
def deaf(): signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
@pytest.mark.timeout(0.1, method="thread", func_only=True)
def test_stuck(rack, deaf):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    time.sleep(600)
def test_later(rack): pass
"""
    outcome = suite.run(tests=tests)
    assert (outcome.status, outcome.results["verdict"]) == (1, "error"), outcome.output
    stuck, later = outcome.results["tests"]
    assert "stuck past its time limit" in stuck["reason"]
    assert later["outcome"] == "not run"


@pytest.mark.slow
def test_a_clock_that_steps_back_changes_no_order(suite):
    (suite.folder / "conftest.py").write_text("""
import itertools, os, time
ticks = itertools.count()
time.time = lambda: float(os.environ["NOW"]) - next(ticks)
""")
    tests = """
import os
from desync_hil import Cell
def test_cell(rack): rack.measure(Cell("pco", 2, 0.75, 0.02), trials=3)
"""

    def run(now, *options):
        command = suite.command(*options, tests=tests)
        command.remove("--testbed-results=out")
        done = subprocess.run(command, cwd=suite.folder, env={"NOW": now}, capture_output=True)
        return re.search(r"results: (.*)", done.stdout.decode())[1]

    first = run("1900000000", "--testbed-seed=1")
    second = run("1800000000", "--testbed-seed=2", "--testbed-budget=0s")
    assert run("1700000000", "--testbed-resume") == second != first
    nights = compare_runs([suite.folder / second, suite.folder / first])
    assert [night.summary.seed for night in nights] == [1, 2]
    assert nights[1].summary.verdict == "pass"


def test_a_later_session_wins_whichever_worker_wrote_it_and_whatever_its_clock(tmp_path):
    StoredRun(tmp_path, number=1)
    StoredRun(tmp_path, worker="gw1", number=1).plan("mesh").outcome("mesh", "error", "cable")
    StoredRun(tmp_path, number=2)
    StoredRun(tmp_path, worker="gw0", number=2).outcome("mesh")
    assert load_run(tmp_path).outcomes["mesh"].status == "done"


@pytest.mark.slow
def test_any_name_leaves_every_file_valid(suite):
    odd = "a\0b\x1b[2J\x85\udcff\uffff<&]]>\"'\r\n,$^$"
    tests = f"""
from desync_hil import *
ODD = {odd!a}
def test_odd(rack):
    rack.measure(Cell("pco", 2, 0.75, 0.02), trials=1)
    assert_within_limits(rack.record(ODD, Measurement(ODD, 3, 0, 1, ODD, ODD, ODD)))
"""
    image = suite.folder / "new\x1b\udcff.bin"
    image.write_bytes(shipped_image().data)
    options = f"--testbed-firmware={image}", "--junit-xml=j.xml", "--tb=no", "-rN"
    outcome = suite.run(*options, tests=tests)
    assert outcome.results["checks"][0]["name"] == odd
    properties = [each.get("name") for each in ET.parse(suite.folder / "j.xml").iter("property")]
    assert any(name.startswith(r"a\x00b\x1b[2J\x85\udcff\uffff<&]]>") for name in properties)
    for line in (outcome.folder / "journal.jsonl").read_text("utf-8").splitlines():
        json.loads(line)
    command = [sys.executable, "-m", "desync_hil"]
    subprocess.run([*command, "export", "out", "--csv", "k.csv"], cwd=suite.folder, check=True)
    table = (suite.folder / "k.csv").read_text("utf-8")
    assert [len(row) for row in csv.reader(table.splitlines())] == [17] * 3
    markdown = subprocess.run(
        [*command, "report", "out", "--markdown"], cwd=suite.folder, capture_output=True
    ).stdout.decode()
    page = (outcome.folder / "report.html").read_bytes().decode()
    for text in (page, markdown, outcome.output):
        assert r"a\x00b\x1b" in text
        assert not re.search("[\0\x1b\x85\uffff]", text)


def test_in_an_empty_folder_the_run_says_how_to_start(suite):
    outcome = suite.run(tests="# no test yet")
    assert "`desync-hil init`" in outcome.output
    assert not outcome.folder.exists()
