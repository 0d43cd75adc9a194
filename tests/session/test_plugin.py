"""The plugin as its users meet it."""

import json
import re
import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest

from checkout import ROOT
from desync_hil.checks import CHECKS
from seeded_faults import FAULTS, build_changed


def firmware(fault):
    return f"--testbed-firmware={build_changed(FAULTS[fault]['change'])}"


def junit(suite):
    return {case.get("name"): case for case in ET.parse(suite.folder / "j.xml").iter("testcase")}


def test_without_a_testbed_rack_tests_are_skipped_and_nothing_is_loaded(suite):
    suite.testbed = None
    outcome = suite.run(
        "-rs",
        tests="""
import sys
def test_light():
    ours = {name for name in sys.modules if name.startswith("desync_hil")}
    assert ours == {"desync_hil", "desync_hil.plugin"}
    assert not {"numpy", "unicorn", "pydantic", "serial", "yaml"} & set(sys.modules)
def test_rack(rack): assert False
def test_cell(testbed_cell): assert False
""",
    )
    assert "1 passed, 2 skipped" in outcome.output
    assert "needs a rack: pass --testbed" in outcome.output
    assert not (suite.folder / "testbed-results").exists()


def test_cells_reach_the_table_results_json_and_junit(suite):
    outcome = suite.cells("--junit-xml=j.xml")
    assert outcome.status == 0, outcome.output
    results = outcome.results
    assert (results["format"], results["emulated"], results["verdict"]) == (1, True, "pass")
    assert results["rack_seconds"] > 40
    assert results["wall_seconds"] > 0
    tight, loose = results["cells"]
    assert [tight[key] for key in ("algorithm", "nodes", "alpha")] == ["pco", 4, 0.75]
    assert (tight["threshold"], loose["threshold"]) == (0.001, 0.02)
    assert (tight["predicted_mean"], tight["predicted_sd"]) == pytest.approx((5.9, 2), abs=0.15)
    assert abs(tight["measured_mean"] - tight["predicted_mean"]) <= tight["predicted_sd"]
    row = r"pco-W4-a0.75-b0.001 +\d+ +[\d.]+ ± [\d.]+ +5.9 ± [\d.]+ +[+-][\d.]+ sd +9 +pass"
    assert re.search(row, outcome.output)
    assert "EMULATED" in outcome.output
    assert "expected rack time: " in outcome.output
    case = junit(suite)["test_convergence[pco-W4-a0.75-b0.001]"]
    properties = {each.get("name"): each.get("value") for each in case.iter("property")}
    assert float(properties["pco-W4-a0.75-b0.001 measured_mean"]) == tight["measured_mean"]
    assert (properties["emulated"], properties["seed"]) == ("True", "1")


def test_thresholds_share_their_trials_and_a_count_can_be_fixed(suite):
    outcome = suite.cells("--testbed-trials=5")
    assert [cell["trials"] for cell in outcome.results["cells"]] == [5, 5]
    assert (outcome.folder / "journal.jsonl").read_text().count('"type":"trial"') == 5


@pytest.mark.slow
def test_a_seed_fixes_the_numbers_with_or_without_xdist(suite):
    def numbers(*options):
        outcome = suite.cells("--testbed-algorithm=pco,desync", "--testbed-nodes=3,4", *options)
        assert outcome.status == 0, outcome.output
        return outcome.results["cells"]

    alone, shared = numbers(), numbers("-n", "2")
    assert len(list((suite.folder / "out").glob("journal-gw*.jsonl"))) == 2
    assert len(alone) == 8
    assert shared == alone
    assert numbers("--testbed-seed=2") != alone


@pytest.mark.slow
def test_each_worker_takes_one_of_the_racks_named_together(suite):
    other = suite.write_testbed("other", nodes=4)
    outcome = suite.cells(f"--testbed={suite.testbed},{other}", "--testbed-nodes=2,3,4", "-n", "2")
    assert outcome.status == 0, outcome.output
    assert outcome.results["testbed"] == "small + other"
    assert {mote["rack"] for mote in outcome.results["motes"]} == {"small", "other"}
    assert len(outcome.results["motes"]) == 10


@pytest.mark.slow
def test_a_flipped_sign_fails_and_names_the_motes(suite):
    outcome = suite.cells(firmware("sign-flipped"), "--testbed-algorithm=desync")
    assert "2 failed" in outcome.output
    assert "motes 1, 2, 3, 4 never converged in " in outcome.output
    assert re.search(r"expected: 9\.\d ± 5\.\d firings", outcome.output)
    assert "Traceback" not in outcome.output
    for cell in outcome.results["cells"]:
        assert (cell["verdict"], cell["trials"], cell["unconverged"]) == ("fail", 1, 4)
        assert cell["measured_mean"] > 5 * cell["predicted_mean"], "they count in the mean"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("never-reports", "converged, by the firing log, but never reported"),
        ("k-off-by-one", "reports contradict the nodes' own firing logs"),
    ],
)
def test_missing_or_untrue_reports_fail_a_cell(suite, fault, words):
    outcome = suite.cells(firmware(fault))
    assert "2 failed" in outcome.output
    assert words in outcome.output


def test_a_crash_is_a_failure_that_names_mote_pc_and_function(suite):
    change = ["core/node.c", "    firings++;", "    firings += *(volatile uint32_t *)0x70000000;"]
    outcome = suite.cells(f"--testbed-firmware={build_changed(change)}")
    assert "2 failed" in outcome.output
    assert re.search(
        r"mote \d stopped at PC 0x\w+: read from unmapped.*\nThat is node_fired\+", outcome.output
    )
    assert [cell["verdict"] for cell in outcome.results["cells"]] == ["fail", "fail"]


def test_missed_mixes_are_repeated_and_lost_frames_lose_no_result(suite):
    lossy = "emulator: {frame_loss: 0.08}\nnoise: {misfire: 0.08}"
    suite.testbed = suite.write_testbed("lossy", 4, lossy)
    results = suite.cells("--testbed-threshold=0.02", "--testbed-trials=60").results
    assert any("missed the mix" in event["detail"] for event in results["events"])
    (cell,) = results["cells"]
    assert (cell["verdict"], cell["trials"], cell["unconverged"]) == ("pass", 60, 0)


def test_clock_trim_lets_the_weakest_coupling_converge_on_poor_crystals(suite):
    suite.testbed = suite.write_testbed("poor", 4, "emulator: {crystal_ppm: 150}")
    outcome = suite.cells("--testbed-alpha=0.05", "--testbed-threshold=0.001")
    assert outcome.status == 0, outcome.output


def test_too_few_motes_is_an_error_and_not_a_failure(suite):
    outcome = suite.cells("--testbed-nodes=4,8", "--testbed-threshold=0.02", "--junit-xml=j.xml")
    assert f"1 passed, {len(CHECKS)} deselected, 1 error" in outcome.output
    assert "this needs 8 nodes, and small has 4" in outcome.output
    assert [cell["verdict"] for cell in outcome.results["cells"]] == ["pass", "error"]
    case = junit(suite)["test_convergence[pco-W8-a0.75-b0.02]"]
    assert (case.find("error") is None, case.find("failure") is None) == (False, True)


def test_the_paper_model_is_a_gate_on_request(suite):
    options = "--testbed-alpha=0.25", "--testbed-trials=4", "--testbed-model=paper"
    undefined, missed = suite.cells(*options).results["cells"]
    assert (undefined["verdict"], undefined["predicted_mean"]) == ("error", None)
    assert (missed["verdict"], missed["predicted_mean"], missed["predicted_sd"]) == (
        "fail",
        27,
        None,
    )
    assert missed["distance"] == (missed["measured_mean"] - 27) / missed["measured_sd"]


def test_a_budget_runs_the_cheapest_first_and_passes_nothing_that_did_not_run(suite):
    outcome = suite.cells("--testbed-alpha=0.05,0.95", "--testbed-budget=2m")
    results = outcome.results
    assert "2 passed, 2 skipped" in outcome.output
    assert {cell["alpha"] for cell in results["cells"]} == {0.95}
    assert [each["id"] for each in results["not_run"]] == [
        "pco-W4-a0.05-b0.001",
        "pco-W4-a0.05-b0.02",
    ]
    assert results["verdict"] == "incomplete"
    assert results["rack_seconds"] <= 120


@pytest.mark.slow
def test_last_failed_reruns_one_cell(suite):
    assert (
        f"1 passed, {len(CHECKS)} deselected, 1 error"
        in suite.cells("--testbed-nodes=4,8", "--testbed-threshold=0.02").output
    )
    suite.write_testbed("small", nodes=8)
    command = suite.command("--lf", "--testbed-algorithm=pco", "--testbed-alpha=0.75")
    done = subprocess.run([*command, "--testbed-seed=1"], cwd=suite.folder, capture_output=True)
    assert done.returncode == 0, done.stdout
    results = json.loads((suite.folder / "out" / "results.json").read_text())
    assert [cell["id"] for cell in results["cells"]] == ["pco-W8-a0.75-b0.02"]


def test_time_limits_follow_the_rack_time_unless_the_user_sets_one(suite):
    outcome = suite.cells(
        "--testbed-alpha=0.05,0.95",
        "--testbed-threshold=0.001",
        "-k=test_",
        "-s",
        tests="""
import signal
import pytest
from desync_hil import Cell

def left():
    return signal.getitimer(signal.ITIMER_REAL)[0]

def test_planned(testbed_cell):
    print("limit", testbed_cell.alpha, round(left()))

def test_chosen_while_running(rack):
    before = left()
    rack.measure(Cell("pco", 2, 0.5, 0.02, period=60), trials=1)
    assert left() > before + 600

@pytest.mark.timeout(77)
def test_own(rack):
    rack.measure(Cell("pco", 2, 0.5, 0.02), trials=1)
    assert 0 < left() <= 77
""",
    )
    assert "4 passed" in outcome.output
    limits = dict(re.findall(r"limit (\S+) (\d+)", outcome.output))
    assert int(limits["0.05"]) > int(limits["0.95"]) + 1000 > 1900


@pytest.mark.slow
def test_a_time_limit_is_an_error_and_the_next_test_goes_on(suite):
    outcome = suite.run(
        "--testbed-seed=1",
        tests="""
import pytest
from desync_hil import Cell, assert_within_model

@pytest.mark.timeout(1, func_only=True)
def test_endless(rack):
    rack.measure(Cell("pco", 4, 0.5, 0.02), trials=10**6)

def test_next(rack):
    assert_within_model(rack.measure(Cell("pco", 4, 0.75, 0.02)))
""",
    )
    assert "1 passed, 1 error" in outcome.output
    assert [cell["verdict"] for cell in outcome.results["cells"]] == ["error", "pass"]


def test_a_users_own_tests_and_measurements(suite):
    outcome = suite.run(
        "--testbed-seed=1",
        tests="""
import pytest
from desync_hil import Cell, InputError, Measurement, assert_within_limits, assert_within_model

def test_pco_settles(rack):
    result = rack.measure(Cell("pco", nodes=3, alpha=0.75, threshold=0.02))
    assert_within_model(result)
    assert set(result.reports[0]) == {1, 2, 3}
    assert rack.emulated and rack.name == "small"

def test_mine(rack):
    assert_within_limits(rack.record("supply", Measurement("volts", 2.9, 3.0, 3.6, "V")))

def test_mistakes(rack):
    with pytest.raises(InputError, match="did you mean 'mesh'"):
        rack.check("mash")
    with pytest.raises(InputError, match="trials must be"):
        rack.measure(Cell("pco", 3, 0.75, 0.02), trials=0)
""",
    )
    assert "1 failed, 2 passed" in outcome.output
    assert "volts: 2.9 V, but it must be 3 to 3.6 V" in outcome.output
    assert [check["verdict"] for check in outcome.results["checks"]] == ["fail"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--testbed=virtal"], "did you mean 'virtual'"),
        (["--testbed-alpha=0.5,2"], "--testbed-alpha: alpha must be a number above 0 and below 1"),
        (["--testbed-alpha=0.00001"], "motes take alpha in steps of 0.00010"),
        (["--testbed-nodes=four"], "nodes must be a whole number from 2 to 64, not 'four'"),
        (["--testbed-algorithm="], "algorithm must be desync or pco"),
        (["--testbed-threshold=0.0001", "--testbed-nodes=4"], "0.0001"),
        (["--testbed-trials=0"], "--testbed-trials: give a whole number, 1 or more"),
        (["--testbed-seed=x"], "--testbed-seed: give a whole number"),
        (["--testbed-model=papr"], "did you mean 'paper'"),
        (["--testbed-plan=smok"], "did you mean 'smoke'"),
        (["--testbed-budget=soon"], "give a time such as 90s"),
        (["--testbed-firmware=small.yaml"], "small.yaml: this is text"),
        (["--testbed-results=small.yaml"], "cannot keep results in"),
        (["--testbed=virtual,small.yaml"], "add -n 2"),
        (["--testbed-wait=999999999h"], "the longest wait is 75 days"),
        ([f"--testbed-trials={10**29}"], "at most 1,000,000,000 trials"),
        ([f"--testbed={ROOT}/testbeds/lab1.yaml", "-n", "2"], "cannot share 1 physical rack"),
    ],
)
def test_a_bad_option_is_a_usage_error(suite, options, words):
    outcome = suite.run(*options)
    assert outcome.status == pytest.ExitCode.USAGE_ERROR, outcome.output
    assert words in outcome.output
    assert "Traceback" not in outcome.output


@pytest.mark.slow
def test_in_the_checkout_a_testbed_selects_the_acceptance_suite_alone(suite):
    # A path as an option's value misleads pytest's search for its configuration.
    command = [sys.executable, "-m", "pytest", "--testbed", suite.testbed, "--collect-only", "-q"]
    listing = subprocess.check_output([*command, "-p", "no:cacheprovider"], cwd=ROOT, text=True)
    tests = re.findall(r"::(\w+)\[", listing)
    assert tests == ["test_check"] * len(CHECKS) + ["test_convergence"] * 24


def test_lab1_can_be_rehearsed(suite):
    outcome = suite.cells(f"--testbed={ROOT}/testbeds/lab1.yaml", "--testbed-emulate")
    assert outcome.status == 0, outcome.output
    assert (outcome.results["testbed"], outcome.results["emulated"]) == ("lab1", True)
