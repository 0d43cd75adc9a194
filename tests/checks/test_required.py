"""--testbed-require: a build cannot pass by dropping an optional part of the protocol."""

import pytest

from desync_hil import Measurement
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from seeded_faults import build_changed
from stored_runs import StoredRun

PROTOCOL = "-k=test_check[protocol]"


@pytest.fixture(scope="module")
def lesser():
    no_transmit = ["core/commands.c", "if (type == COMMAND_TRANSMIT)", "if (false)"]
    no_button = ["core/host.c", "EXTRA_LIGHTS | EXTRA_BUTTON", "EXTRA_LIGHTS"]
    return f"--testbed-firmware={build_changed([no_transmit, no_button])}"


def test_what_is_required_and_lacking_is_named(suite, lesser):
    outcome = suite.run(lesser, PROTOCOL, "--testbed-require=all")
    assert outcome.results["verdict"] == "fail"
    (check,) = outcome.results["checks"]
    assert check["measurements"][-1]["detail"] == "transmit; button"


def test_only_what_is_named_is_required(suite, lesser):
    outcome = suite.run(lesser, PROTOCOL, "--testbed-require=Lights, backlog,")
    assert outcome.status == 0, outcome.output
    (check,) = outcome.results["checks"]
    assert check["measurements"][-1]["name"] == "required parts that the firmware lacks"


@pytest.mark.slow
def test_a_resumed_run_cannot_reuse_a_pass_that_required_less(suite, lesser):
    assert suite.run(lesser, PROTOCOL).status == 0
    outcome = suite.run(lesser, PROTOCOL, "--testbed-resume", "--testbed-require=button")
    assert outcome.status == pytest.ExitCode.USAGE_ERROR
    assert "--testbed-require was not given" in outcome.output


@pytest.mark.parametrize(
    ("text", "says"), [("buton", "did you mean 'button'?"), ("", "choose from transmit, lights")]
)
def test_an_unknown_part_is_refused(suite, text, says):
    outcome = suite.run(f"--testbed-require={text}")
    assert outcome.status == pytest.ExitCode.USAGE_ERROR
    assert says in outcome.output


def test_a_plan_that_would_never_look_is_refused(suite):
    (plan := suite.folder / "plan.yaml").write_text("checks: [mesh]\n")
    outcome = suite.run(f"--testbed-plan={plan}", "--testbed-require=all")
    assert outcome.status == pytest.ExitCode.USAGE_ERROR
    assert "add it to the plan's checks" in outcome.output


def test_a_run_in_which_no_test_looked_is_no_pass(tmp_path):
    run = StoredRun(tmp_path, required=["button"]).check("mesh", Measurement("lost", 0, high=1))
    summary = summarise(load_run(run.folder))
    assert summary.verdict == "incomplete"
    assert "no selected test ran the check `protocol`" in summary.problems[0].reason
    run.check("protocol", Measurement("required parts that the firmware lacks", 0, high=0))
    assert summarise(load_run(run.folder)).verdict == "pass"
