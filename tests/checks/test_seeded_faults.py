"""A part of what tools/seeded_faults.py and tools/validate.py run in full."""

import re

import pytest

import check_table
from campaign import run_suite
from checkout import ROOT
from correct_builds import build_image
from desync_hil.analysis import limits
from desync_hil.checks import CHECKS
from desync_hil.model import sequential
from seeded_faults import FAULTS, build_changed, catchers, changed_source, try_fault

# A fault or two for each check. The tool runs them all.
SAMPLE = [
    "crc-not-checked",
    "handler-takes-20-ms",
    "sfd-time-stuck",
    "channel-ignored",
    "first-firing-in-half-a-period",
    "period-a-thousandth-long",
    "latency-without-the-radio",
    "alpha-10-percent-low",
    "wrong-neighbour",
    "listening-interval-for-one-node-more",
    "one-mote-with-three-quarters-of-alpha",
    "k-of-a-broken-run",
    "report-invented-from-the-model",
    "alpha-clipped",
    "midpoint-overflows-at-the-wrap",
    "join-keeps-the-old-size",
    "dead-crystal-not-announced",
    "half-a-frame-left-at-configure",
    "mix-for-running-trial-ignored",
    "desync-dates-prev-a-little-late",
    "queue-of-seven-with-byte-index",
    "any-pmic-edge-restarts",
    "gpio-reset-cause-dropped",
    "first-latency-lacks-the-radio",
    "next-firing-counted-from-the-due-time",
]


@pytest.mark.parametrize("name", FAULTS)
def test_every_fault_still_applies_to_the_source(name, tmp_path):
    change = FAULTS[name]["change"]
    file, _, new = change[0] if isinstance(change[0], list) else change
    assert new in (changed_source(change, tmp_path) / file).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLE)
def test_a_fault_is_caught_and_named(name, suite):
    testbed = suite.write_testbed("some", nodes=12 if name.startswith("one-mote") else 6)
    only = "-k=" + " or ".join(f"test_check[{check}]" for check in catchers(name))
    is_named, account = try_fault(name, only, f"--testbed={testbed}", "--testbed-seed=1")
    assert is_named, account


@pytest.mark.parametrize(
    ("name", "seed", "checks"),
    [
        ("alpha-clipped", 2, "own-log or range"),  # both fail
        ("firing-final-when-due", 4, "own-log or rough-line"),  # a tie, among the floods
        ("firing-final-when-due", 5, "update-rule-pco"),  # only first firings show it
        ("wider-back-off", 5, "noise"),  # a few motes stand out by chance
    ],
)
def test_the_cause_comes_first_when_the_seed_gives_a_fault_another_symptom(name, seed, checks):
    is_named, account = try_fault(name, f"-k={checks}", "-x", f"--testbed-seed={seed}")
    assert is_named, account


@pytest.mark.slow
def test_the_default_plan_passes_within_two_hours_and_is_as_the_manual_says():
    summary = run_suite("--testbed-seed=1", "--testbed-require=all")
    assert summary["verdict"] == "pass", [each["reason"] for each in summary["checks"]]
    assert (len(summary["checks"]), len(summary["cells"])) == (len(CHECKS), 24)
    assert summary["rack_seconds"] <= 7200
    measurements = sum(len(check["measurements"]) for check in summary["checks"])
    assert measurements * limits.FALSE_ALARM + 24 * sequential.FALSE_ALARM <= 0.95e-3
    verdicts = (ROOT / "docs" / "background" / "verdicts.md").read_text()
    assert f"has {measurements} measurements" in verdicts
    cited = set().union(*map(check_table.cited, summary["checks"]))
    assert cited == set(check_table.requirements())
    assert check_table.table(summary) in check_table.PAGE.read_text(), "run tools/check_table.py"
    assert {each["state"] for c in summary["checks"] for each in c["measurements"]} == {"pass"}


@pytest.mark.slow
def test_a_stack_that_grows_as_the_work_does_is_no_overrun(suite):
    image = build_image("O0", suite.folder)
    outcome = suite.run(f"--testbed-firmware={image}", "-k=protocol or mesh", "--testbed-seed=1")
    assert outcome.status == 0, outcome.output


def test_firmware_that_promises_no_extras_passes_with_those_shown_as_not_tried(suite):
    wrong_lights = ["imote2/leds.c", "!lit", "lit"]
    change = [wrong_lights, ["core/commands.c", "if (type == COMMAND_EXTRAS)", "if (false)"]]
    outcome = suite.run(f"--testbed-firmware={build_changed(change)}", "-k=extras")
    assert outcome.status == 0, outcome.output
    (report,) = suite.folder.rglob("report.html")
    assert report.read_text().count('<span class="tag not-tried">not tried</span>') == 18 + 1
    assert re.search(r"extras +18 not tried +not tried", outcome.output)


@pytest.mark.slow
def test_firmware_may_promise_extras_and_lack_transmit(suite):
    image = build_changed(["core/commands.c", "if (type == COMMAND_TRANSMIT)", "if (false)"])
    outcome = suite.run(
        f"--testbed-firmware={image}", "-k=extras or precision", "--testbed-require=care,precision"
    )
    assert outcome.status == 0, outcome.output
    assert re.search(r"extras +18 of 18 +pass\s+precision +8 of 8 +pass", outcome.output)


def test_a_setting_that_is_not_emulated_is_an_error_and_no_pass(suite):
    image = build_changed(
        ["imote2/cc2420.c", "access_register(RXCTRL1, 0x2A56);", "access_register(0x2E, 0x1800);"]
    )
    outcome = suite.run(f"--testbed-firmware={image}", "-k=mesh")
    assert outcome.results["verdict"] == "error"
    assert "0x1800 in the CC2420's test register" in outcome.output


@pytest.mark.slow
def test_the_checks_work_on_the_smallest_rack(suite):
    suite.testbed = suite.write_testbed("two", nodes=2)
    outcome = suite.run("-k=test_check", "--testbed-seed=1", "--junit-xml=j.xml")
    assert f"{len(CHECKS) - 1} passed, 1 skipped" in outcome.output
    assert "noise timing noise σΔ" in (suite.folder / "j.xml").read_text()
    assert [each["id"] for each in outcome.results["not_run"]] == ["join-and-leave"]


def test_noise_is_held_to_the_testbed_file_from_both_sides(suite):
    suite.testbed = suite.write_testbed("wide", 4, "noise: {sigma_ms: 0.6}")
    outcome = suite.run("-k=noise", "--testbed-seed=1")
    assert "1 failed" in outcome.output
    assert "timing noise σΔ: 0.3" in outcome.output
