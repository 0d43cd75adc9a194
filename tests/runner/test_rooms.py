"""Whole runs on opaque racks: the survey, judging by it, and the control."""

import pytest

from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from seeded_faults import FAULTS, build_changed

pytestmark = pytest.mark.slow

HEAD = """
import pytest
from desync_hil import *
CELL = Cell("desync", 4, 0.35, 0.001)
def test_it(rack):
    """
CELL = HEAD + "assert_within_model(rack.measure(CELL))"
HARMLESS = ["core/mac.c", "if (send(&frame))", "if (send(&frame) || random_below(1))"]
WEAK_LINK = "links: [{from: 2, to: 3, loss: 0.3}]"


def check(name):
    return HEAD + f"assert_within_limits(rack.check({name!r}))"


def faulty(name):
    return build_changed(FAULTS[name]["change"])


@pytest.fixture
def run(suite):
    def run(tests, *options, room="", nodes=4, keys="", survey_s=20):
        keys += f"\nradio: {{survey_s: {survey_s}}}\nemulator: {{opaque: true, {room}}}"
        suite.testbed = suite.write_testbed("room", nodes, keys)
        return suite.run("--testbed-seed=1", *options, tests=tests)

    return run


def flashes(outcome):
    return sum(event["step"] == "flash" for event in outcome.results["events"])


def blame(outcome):
    (control,) = outcome.results["controls"]
    return outcome.results["verdict"], control["blame"]


def test_a_pass_in_the_stated_air_flashes_nothing_extra(run):
    outcome = run(CELL)
    assert outcome.status == 0, outcome.output
    assert flashes(outcome) == 5
    (air,) = outcome.results["air"]
    assert not air["is_worse_than_stated"]
    assert "worse air" not in outcome.output


def test_a_small_cell_avoids_a_weak_link_and_the_verdict_says_that_it_is_unconfirmed(run):
    outcome = run(CELL, room=WEAK_LINK, nodes=5)
    assert outcome.status == 0, outcome.output
    assert "in worse air than its file states (unconfirmed)" in outcome.output
    (samples,) = load_run(outcome.folder).samples.values()
    assert {sample.motes for sample in samples} == {(1, 2, 4, 5)}
    assert 'class="shade-4"' in (outcome.folder / "report.html").read_text()


def test_a_cell_that_the_air_cannot_support_ends_at_once_and_names_the_link(run):
    outcome = run(CELL.replace(", 4,", ", 3,"), room=WEAK_LINK, nodes=3)
    assert outcome.results["verdict"] == "error"
    (cell,) = outcome.results["cells"]
    assert cell["trials"] == 0
    assert "of the frames from mote 2; move one of them" in cell["reason"]


def test_worse_air_that_the_control_sees_too_widens_the_model(run):
    other_build = build_changed(HARMLESS)
    outcome = run(
        CELL,
        f"--testbed-control={other_build}",
        room="frame_loss: 0, link_loss: 0.004",
        keys="noise: {misfire: 0.0001}",
    )
    assert outcome.status == 0, outcome.output
    assert "in worse air than its file states (as a control confirms)" in outcome.output
    (cell,) = outcome.results["cells"]
    assert cell["noise"]["link_loss"] == pytest.approx(0.004, rel=0.4)
    (judged_again,) = summarise(load_run(outcome.folder)).cells
    assert judged_again.predicted_mean == cell["predicted_mean"] > 17


@pytest.mark.parametrize("name", ["one-received-frame-in-30-dropped", "one-fire-in-15-deferred"])
def test_firmware_that_looks_like_a_bad_room_earns_no_wider_model(run, name):
    outcome = run(check("noise"), f"--testbed-firmware={faulty(name)}")
    assert blame(outcome) == ("fail", "firmware"), outcome.output
    assert FAULTS[name]["says"] in outcome.output
    (air,) = outcome.results["air"]
    assert (air["by_control"], air["is_worse_than_stated"]) == (True, False)


def test_a_failing_cell_is_repeated_against_the_control_and_a_resume_repeats_nothing(run):
    tests = CELL.replace("0.001", "0.02")
    options = f"--testbed-firmware={faulty('never-reports')}", "--testbed-resume"
    first, again = run(tests, *options).results, run(tests, *options)
    assert blame(again) == ("fail", "firmware"), again.output
    assert sum(event["step"] == "flash" for event in first["events"]) == 5 * (3 + 4 * 2)
    assert (again.results["cells"], again.results["events"]) == (first["cells"], first["events"])


def test_a_failure_that_the_control_shares_is_an_error_of_the_rack(run):
    change = FAULTS["crc-not-checked"]["change"]
    control = build_changed([change, HARMLESS])
    options = f"--testbed-firmware={faulty('crc-not-checked')}", f"--testbed-control={control}"
    outcome = run(check("protocol"), *options)
    assert blame(outcome) == ("error", "rack"), outcome.output
    assert "fails too. Run `desync-hil doctor`" in outcome.output
    assert "It showed as: bad serial frames not dropped" in outcome.output


def test_with_no_control_a_failure_says_what_is_not_ruled_out(run):
    image = faulty("crc-not-checked")
    outcome = run(check("protocol"), f"--testbed-firmware={image}", f"--testbed-control={image}")
    assert blame(outcome) == ("fail", "firmware, with no control"), outcome.output
    assert "Not ruled out: a faulty board" in outcome.output
    assert flashes(outcome) == 5


FAILS_ONCE = """
import pathlib
from desync_hil.checks import CHECKS
def fails_once(context):
    is_first = not pathlib.Path("seen").exists()
    pathlib.Path("seen").touch()
    return [Measurement("mishaps", is_first, high=0)]
CHECKS["mesh"] = CHECKS["mesh"]._replace(measure=fails_once)
"""


def test_a_failure_that_does_not_come_back_is_an_error_and_never_a_plain_pass(run):
    outcome = run(check("mesh") + FAILS_ONCE)
    assert blame(outcome) == ("error", "did not come back"), outcome.output
    resumed = run(check("mesh") + FAILS_ONCE, "--testbed-resume")
    assert "PASS on room" in resumed.output, resumed.output
    assert "after 1 unconfirmed failure" in resumed.output


def test_a_link_that_goes_bad_is_noticed_in_the_logs_and_then_avoided(run):
    room = "incidents: [{at: 60, links: [{from: 2, to: 3, loss: 0.5}]}]"
    outcome = run(CELL, "--testbed-trials=12", room=room, nodes=5)
    assert outcome.status == 0, outcome.output
    assert "in air that changed" in outcome.output
    (samples,) = load_run(outcome.folder).samples.values()
    assert [sample.motes for sample in samples] == [(1, 2, 4, 5)] * 12


def test_a_strangers_frames_do_not_count_against_firmware(run):
    tests = HEAD + "for name in ('messages', 'transmit'): assert_within_limits(rack.check(name))"
    outcome = run(tests, room="neighbour_rate: 8")
    assert outcome.status == 0, outcome.output
    assert outcome.results["air"][0]["foreign_rate"] == pytest.approx(8, rel=0.3)
