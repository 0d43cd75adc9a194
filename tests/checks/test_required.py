"""--testbed-require: a build cannot pass by dropping an optional part of the protocol."""

import pytest

from seeded_faults import build_changed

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
