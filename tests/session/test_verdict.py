"""A run passes only if pytest exits 0 and nothing that was selected is left undone."""

import json
import os

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from support import Suite

IMPORTS = """
import os, signal, time
from pathlib import Path
import pytest
from desync_hil import *
CELL = Cell("pco", 2, 0.75, 0.02)
"""


def says(outcome, verdict):
    """In the terminal, in results.json and in the report alike."""
    word = verdict.upper()
    assert f"\n{word} on small" in outcome.output, outcome.output
    assert outcome.results["verdict"] == verdict
    assert f"<title>{word} on small" in (outcome.folder / "report.html").read_text()


def outcomes(outcome):
    return {test["id"].partition("::")[2]: test["outcome"] for test in outcome.results["tests"]}


def test_a_plain_assertion_after_a_passing_cell_fails_the_run(suite):
    tests = "def test_quick(rack): assert rack.measure(CELL).measured_mean < 1"
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + tests)
    says(outcome, "fail")
    assert outcome.results["cells"][0]["verdict"] == "pass"
    (test,) = outcome.results["tests"]
    assert (test["id"], test["outcome"]) == ("test_mine.py::test_quick", "failed")
    assert " < 1" in test["reason"]
    assert "test_mine.py::test_quick" in (outcome.folder / "report.html").read_text()


def test_measurements_under_one_name_add_up_and_a_resume_doubles_none(suite):
    tests = """
@pytest.mark.parametrize("k", [50, 5])
def test_lag(rack, k):
    assert rack.record("lag", Measurement("slowest node", k, high=40))[0].value == k
"""
    for options in ([], ["--testbed-resume"]):
        outcome = suite.run(*options, tests=IMPORTS + tests)
        says(outcome, "fail")
        assert [each["value"] for each in outcome.results["checks"][0]["measurements"]] == [50, 5]


def test_sigterm_among_a_users_tests_leaves_the_run_incomplete(suite):
    tests = """
def test_1(rack): assert_within_model(rack.measure(CELL))
def test_2(rack): os.kill(os.getpid(), signal.SIGTERM); time.sleep(60)
def test_3(rack): pass
"""
    outcome = suite.run("--testbed-seed=1", tests=IMPORTS + tests)
    says(outcome, "incomplete")
    assert outcomes(outcome) == {"test_1": "passed", "test_2": "not run", "test_3": "not run"}


@pytest.mark.slow
def test_every_kind_of_outcome_is_stored_with_its_reason(suite):
    (suite.folder / "test_broken.py").write_text("import no_such_module")
    tests = """
@pytest.fixture
def leaky():
    yield
    raise OSError("left open")
def test_early(): pytest.skip("no scope")
def test_teardown(rack, leaky): pass
def test_rack(rack): raise RackError("no cable")
@pytest.mark.xfail(reason="known")
def test_known(rack): assert False
@pytest.mark.xfail(reason="known")
def test_mended(rack): pass
@pytest.mark.xfail(run=False, reason="crashes")
def test_untried(rack): pass
@pytest.mark.xfail(reason="known")
def test_unjudged(rack): raise RackError("no hub")
"""
    outcome = suite.run("test_broken.py", "--continue-on-collection-errors", tests=IMPORTS + tests)
    says(outcome, "error")
    found = {each["id"].rpartition("::")[2]: each for each in outcome.results["tests"]}
    for name, (kind, words) in {
        "test_broken.py": ("error", "no_such_module"),
        "test_early": ("skipped", "no scope"),
        "test_teardown": ("error", "left open"),
        "test_rack": ("error", "no cable"),
        "test_known": ("xfailed", "known"),
        "test_mended": ("xpassed", "known"),
        "test_untried": ("skipped", "crashes"),
        "test_unjudged": ("skipped", "no hub"),
    }.items():
        assert (found[name]["outcome"], words in found[name]["reason"]) == (kind, True), name
    assert "with 1 expected failure" in outcome.output

    (suite.folder / "test_broken.py").write_text("def test_now(rack): pass")
    mended = suite.run("test_broken.py", "--testbed-resume", "-k=test_now", tests=IMPORTS + tests)
    assert "test_broken.py" not in [each["id"] for each in mended.results["tests"]]


@pytest.mark.parametrize("when", ["tryfirst=True", "wrapper=True"])
def test_an_exit_status_that_another_plugin_sets_is_no_pass(suite, when):
    (suite.folder / "conftest.py").write_text(f"""
import pytest
@pytest.hookimpl({when})
def pytest_sessionfinish(session):
    {"yield" if "wrapper" in when else ""}
    session.exitstatus = 7
""")
    outcome = suite.run(tests="def test_fine(rack): pass")
    assert (outcome.status, outcome.results["verdict"]) == (7, "error")
    assert "ERROR on small" in outcome.output


@pytest.mark.slow
def test_judged_by_another_model_only_the_cells_own_failures_are_lifted(suite):
    tests = """
def test_cell(rack): assert_within_model(rack.measure(Cell("pco", 4, 0.25, 0.02), trials=4))
def test_other(rack): assert 1 == 2
"""
    for selected, verdict in (("test_cell", "pass"), ("test_", "fail")):
        options = "--testbed-model=paper", "--testbed-seed=1", f"-k={selected}"
        outcome = suite.run(*options, tests=IMPORTS + tests)
        says(outcome, "fail")
        assert summarise(load_run(outcome.folder), "reference").verdict == verdict


# What a test can do, and whether that counts as done.
ACTS = {
    "pass": ("pass", True),
    "record": ("rack.record('r', Measurement('m', 1, high=2))", True),
    "xfail": ("pytest.xfail('known')", True),
    "record a failure": ("rack.record('r', Measurement('m', 3, high=2))", False),
    "assert": ("assert False", False),
    "raise": ("raise KeyError", False),
    "rack error": ("raise RackError('cable')", False),
    "skip": ("pytest.skip('later')", False),
    "exit 0": ("pytest.exit('enough', returncode=0)", False),
    "terminate": ("os.kill(os.getpid(), signal.SIGTERM); time.sleep(60)", False),
    "kill": ("os.kill(os.getpid(), signal.SIGKILL)", False),
}
STANDING = {"assert", "record a failure"}
acts = st.one_of(st.just("pass"), st.sampled_from(list(ACTS)))
sessions = st.tuples(
    st.tuples(acts, acts, acts), st.sampled_from(["", "", "-x", "-n2", "-k=0", "-k=not 1"])
)
FINE = ("pass", "record", "xfail")


@pytest.mark.slow
@settings(max_examples=int(os.environ.get("DESYNC_HIL_EXAMPLES", 4)))
@given(st.lists(sessions, min_size=1, max_size=3))
@example([(("rack error", "skip", "kill"), ""), (FINE, "-n2")])
@example([(("pass", "assert", "pass"), "-n2"), (FINE, "")])
@example([(("pass", "exit 0", "pass"), ""), (FINE, "-k=0")])
@example([(FINE, ""), (("pass", "kill", "pass"), "")])
def test_over_any_mix_of_outcomes_interruptions_resumes_and_workers(tmp_path_factory, run):
    """The tests keep a log of their own, and the verdict is held against that."""
    suite = Suite(tmp_path_factory.mktemp("mix"))
    log, selected = suite.folder / "acts", set()
    log.touch()
    for chosen, option in run:
        tests = IMPORTS + "".join(
            f"def test_{n}(rack):\n"
            f"    with open('acts', 'a') as log: log.write('{n} {act}\\n')\n"
            f"    {ACTS[act][0]}\n"
            for n, act in enumerate(chosen)
        )
        outcome = suite.run("--testbed-resume", *filter(None, [option]), tests=tests)
        selected |= {"-k=0": {"0"}, "-k=not 1": {"0", "2"}}.get(option, {"0", "1", "2"})
        history = [line.split(" ", 1) for line in log.read_text().splitlines()]
        # pytest.exit() gives its test no outcome, so that of an earlier session stands.
        latest = {n: act for n, act in history if act != "exit 0"}
        has_failed = any(act in STANDING for _, act in history)
        is_done = all(n in latest and ACTS[latest[n]][1] for n in selected)
        verdict = summarise(load_run(outcome.folder)).verdict
        assert (verdict == "pass") == (outcome.status == 0 and is_done and not has_failed), (
            outcome.output
        )
        assert verdict == "fail" or not has_failed
        assert ("PASS on" in outcome.output) == (verdict == "pass")
        stored = outcome.folder / "results.json"
        if outcome.status >= 0:
            assert json.loads(stored.read_text())["verdict"] == verdict
        else:
            assert not stored.exists()


def test_how_a_failure_is_printed_changes_no_later_judgement(suite):
    outcome = suite.cells("--testbed-model=paper", "--testbed-threshold=0.02", "--full-trace")
    assert outcome.results["verdict"] == "fail"
    assert summarise(load_run(outcome.folder), "reference").verdict == "pass"


def test_a_tests_own_failure_is_no_time_limit_whatever_it_says(suite):
    tests = """
import pytest
from desync_hil import Cell

def test_it(rack):
    cell = Cell("pco", 4, 0.75, 0.02)
    rack.start(cell)
    rack.observe(cell, fire_type=0x40, mix=lambda: pytest.fail("Timeout of my own"))
"""
    assert suite.run(tests=tests).results["verdict"] == "fail"
