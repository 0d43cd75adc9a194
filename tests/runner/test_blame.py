"""From a suspicion to a verdict, on opaque racks on which things happen."""

import pytest

from desync_hil import (
    Cell,
    FirmwareError,
    Measurement,
    RackError,
    assert_within_limits,
    assert_within_model,
)
from desync_hil.checks import CHECKS
from desync_hil.runner.control import Inquiry
from in_process import GOOD, Sessions, links
from own_firmware import FAULTS, build_example
from seeded_faults import FAULTS as SEEDED

pytestmark = pytest.mark.slow

CELL = Cell("desync", 4, 0.75, 0.02)


@pytest.fixture
def sessions(tmp_path):
    return Sessions(tmp_path, survey_s=5)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return build_example(tmp_path_factory.mktemp("example") / "main.exe", ALPHA_PERCENT=75)


@pytest.fixture
def mishaps(monkeypatch):
    """Make `mesh` a check that fails whenever the next of these is true."""

    def fail(*tries):
        left = iter(tries)
        check = CHECKS["mesh"]._replace(
            measure=lambda _: [Measurement("mishaps", next(left, False), high=0, hint="Look!")]
        )
        monkeypatch.setitem(CHECKS, "mesh", check)

    return fail


def observe(rack, image, before=lambda: None):
    rack.flash(image, nodes=4)
    before()
    return rack.observe(CELL, fire_type=9, mix=lambda: rack.broadcast(10), trials=4)


@pytest.mark.parametrize("control", [None, GOOD])
def test_a_channel_that_is_jammed_during_a_cell_is_an_error_which_a_resume_mends(sessions, control):
    with sessions.session(control=control) as rack:
        sessions.strike(after=20, frame_loss=1)
        with pytest.raises(RackError, match=r"not blamed, as .* loses 100") as error:
            rack.measure(CELL)
    assert "look at" not in str(error.value)
    with sessions.session(control=control) as rack:
        assert_within_model(rack.measure(CELL))
    assert sessions.summary.verdict == "pass"


def test_an_observed_cell_starts_afresh_after_a_link_has_gone_bad(sessions, example):
    def go_bad():
        sessions.strike(after=6, links=links((2, 0)))

    with sessions.session() as rack, pytest.raises(RackError, match="mote 2 fell silent"):
        observe(rack, example, go_bad)
    assert sessions.blames == ["rack"]
    with sessions.session() as rack:
        assert_within_model(observe(rack, example))
    assert sessions.summary.verdict == "pass"


def test_a_measured_cell_starts_afresh_after_a_failure_that_did_not_come_back(sessions):
    cell = Cell("desync", 4, 0.35, 0.001)
    with sessions.session() as rack:
        rack.check("mesh")
        sessions.strike(after=10, lasts=150, frame_loss=0.3)
        with pytest.raises(RackError, match="did not come back"):
            rack.measure(cell, trials=1)
    with sessions.session() as rack:
        assert_within_model(rack.measure(cell))


def test_a_failure_whose_repeats_the_budget_ends_stays_open_until_it_is_settled(sessions):
    with (
        sessions.session("trim-ignored", "shipped", budget=40) as rack,
        pytest.raises(RackError, match=r"budget is used up\n  It showed as: .*period"),
    ):
        rack.check("period")
    assert sessions.blames == ["open"]
    with sessions.session("trim-ignored", "shipped"):
        pass
    (problem,) = sessions.summary.problems
    assert (problem.verdict, problem.subject) == ("error", "period")
    assert "It showed as" in problem.reason
    with sessions.session("trim-ignored", "shipped") as rack:
        rack.check("period")
    assert (sessions.summary.verdict, sessions.summary.problems) == ("fail", [])


def test_a_control_that_crashes_counts_neither_against_the_image_nor_against_a_mote(sessions):
    with sessions.session(control="watchdog-never-fed") as rack:
        assert_within_model(rack.measure(CELL))
    assert sessions.summary.verdict == "pass"
    assert "could not survey the air" in sessions.summary.warnings[0].text
    assert (sessions.run.hangs().all, sessions.steps("quarantine")) == ({}, [])


def test_an_observed_cell_is_not_failed_while_a_broken_control_leaves_the_air_unseen(
    sessions, example
):
    def go_mute():
        sessions.strike(after=6, links=links(*((2, id) for id in (0, 1, 3, 4))))

    with (
        sessions.session(control="watchdog-never-fed") as rack,
        pytest.raises(RackError, match="not blamed, as the control"),
    ):
        observe(rack, example, go_mute)


def test_a_failure_that_the_control_shares_is_an_error_of_the_rack(sessions):
    control = [SEEDED["crc-not-checked"]["change"], SEEDED["k-off-by-one"]["change"]]
    with (
        sessions.session("crc-not-checked", control) as rack,
        pytest.raises(RackError, match=r"fails too.*\n.*It showed as: bad serial frames not"),
    ):
        rack.check("protocol")
    assert sessions.summary.verdict == "error"


def test_one_images_conviction_does_not_convict_another(sessions, example, tmp_path, mishaps):
    fault = FAULTS["alpha-low"]
    wrong = build_example(tmp_path / "wrong.exe", fault["old"], fault["new"], ALPHA_PERCENT=75)
    with sessions.session(control=GOOD) as rack:
        assert observe(rack, wrong).verdict == "fail"
        mishaps(True)
        with pytest.raises(RackError, match="did not come back"):
            rack.check("mesh")
    assert sessions.blames == ["firmware, with no control", "did not come back"]
    (dismissed,) = sessions.run.measurements["mesh"]
    assert (dismissed.verdict, dismissed.hint) == ("error", "")


def test_a_failing_cell_is_repeated_against_the_control_and_nothing_later_is(sessions):
    with sessions.session("k-off-by-one", "shipped") as rack:
        assert rack.measure(CELL).verdict == "fail"
        assert len(sessions.steps("flash")) == 5 * (3 + 4 * 2)
        assert rack.measure(Cell("pco", 4, 0.75, 0.02)).verdict == "fail"
    first = sessions.run
    assert (sessions.blames, len(sessions.steps("flash"))) == (["firmware"], 5 * (3 + 4 * 2))
    with sessions.session("k-off-by-one", "shipped") as rack:
        assert rack.measure(CELL).verdict == "fail"
    assert (sessions.run.samples, sessions.run.events) == (first.samples, first.events)


def test_with_no_control_a_failure_says_what_is_not_ruled_out(sessions, mishaps):
    mishaps(*[True] * 5)
    with sessions.session() as rack, pytest.raises(FirmwareError, match="Look!"):
        assert_within_limits(rack.check("mesh"))
    (settled,) = sessions.summary.controls
    assert "Not ruled out: a faulty board" in settled.reason


def test_a_conviction_outlasts_a_kill_that_comes_before_the_outcome(sessions, mishaps, monkeypatch):
    def convict_and_die(inquiry, work, by_repeating=Inquiry.by_repeating):
        by_repeating(inquiry, work)
        raise KeyboardInterrupt

    mishaps(*[True] * 5)
    monkeypatch.setattr(Inquiry, "by_repeating", convict_and_die)
    with sessions.session() as rack, pytest.raises(KeyboardInterrupt):
        rack.check("mesh")
    with sessions.session() as rack, pytest.raises(FirmwareError, match="mishaps: 1"):
        rack.check("mesh")


def test_a_scenario_in_dead_air_is_an_error(sessions):
    with sessions.session() as rack:
        rack.wait(0)
        sessions.strike(frame_loss=1)
        with pytest.raises(RackError, match="a jammed channel would explain it"):
            rack.start(CELL)
