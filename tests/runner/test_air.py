"""What a run believes about the air of an opaque rack, and how it works round the air."""

from statistics import fmean

import pytest

from desync_hil import Cell, FirmwareError, RackError, assert_within_limits, assert_within_model
from desync_hil.results import wording
from desync_hil.results.report import finish_report
from in_process import GOOD, Sessions, links
from own_firmware import build_example
from seeded_faults import FAULTS

pytestmark = pytest.mark.slow

CELL = Cell("desync", 4, 0.35, 0.001)
WEAK_LINK = links((2, 3), loss=0.3)


def measure(sessions, cell=CELL, trials=None, **options):
    with sessions.session(**options) as rack:
        result = rack.measure(cell, trials)
    assert_within_model(result)
    return result


def test_a_pass_in_the_stated_air_flashes_nothing_extra(tmp_path):
    measure(sessions := Sessions(tmp_path))
    assert len(sessions.steps("flash")) == 5
    assert wording.caveats(sessions.summary) == ""


def test_a_small_cell_avoids_a_weak_link_and_the_verdict_says_that_it_is_unconfirmed(tmp_path):
    result = measure(sessions := Sessions(tmp_path, nodes=5, links=WEAK_LINK))
    assert {tuple(each) for each in result.reports} == {(1, 2, 4, 5)}
    assert "in worse air than its file states (unconfirmed)" in wording.caveats(sessions.summary)
    finish_report(sessions.folder, sessions.run, sessions.summary)
    assert 'class="shade-4"' in (sessions.folder / "report.html").read_text()


def are_neighbours(sample, one, other):
    order = [mote for _, mote in sorted(zip(sample.start, sample.motes, strict=True))]
    return abs(order.index(one) - order.index(other)) in (1, len(order) - 1)


def test_a_weak_link_is_kept_off_the_ring_and_each_mix_that_is_passed_over_is_stored(tmp_path):
    result = measure(sessions := Sessions(tmp_path, links=WEAK_LINK), trials=8)
    assert (result.noise.links, len(result.noise.apart)) == ((), 1)
    (samples,) = sessions.run.samples.values()
    assert not any(are_neighbours(each, 2, 3) for each in samples if each.start)
    assert sum(len(each.passed_over) for each in samples) > 8


def test_an_observed_cell_keeps_a_weak_link_off_the_ring_too(tmp_path):
    example = build_example(tmp_path / "main.exe", ALPHA_PERCENT=35)
    with Sessions(tmp_path, links=WEAK_LINK).session() as rack:
        rack.flash(example, nodes=4)
        result = rack.observe(CELL, fire_type=9, mix=lambda: rack.broadcast(10), trials=8)
    assert_within_model(result)
    assert not any(are_neighbours(each, 2, 3) for each in result._samples if each.start)
    assert fmean(len(sample.passed_over) for sample in result._samples) > 1


def test_the_ring_does_not_hide_phases_that_are_always_the_same(tmp_path):
    same = ["core/node.c", "random_below(oscillator.period)", "settings.id * 9999"]
    with (
        Sessions(tmp_path, 4, 0, 3, links=links((2, 3))).session(same, "shipped") as rack,
        pytest.raises(FirmwareError, match="the starting phases are not random"),
    ):
        rack.measure(Cell("desync", 4, 0.75, 0.02, period=0.1))


def test_another_mote_is_the_base_station_if_that_avoids_a_weak_link(tmp_path):
    measure(sessions := Sessions(tmp_path, links=links((3, 0), loss=0.3)))
    assert sessions.steps("stand in") == [4]


@pytest.mark.parametrize(
    ("nodes", "taken", "base"),
    [([3, 4], {3, 4}, 0), (None, {1, 2, 3, 4}, 0), (3, {1, 2, 4}, 0), (4, {0, 1, 2, 3}, 4)],
)
def test_a_tests_nodes_change_only_if_it_asks_for_a_count_that_needs_the_weak_link(
    tmp_path, nodes, taken, base
):
    sessions = Sessions(tmp_path, links=links((3, 0), loss=0.3))
    with sessions.session() as rack:
        rack.measure(CELL, trials=1)
        flashed = rack.flash(build_example(tmp_path / "main.exe"), nodes)
        assert {node.id for node in flashed} == taken
        rack.wait(1)
        assert sessions.fleet.base.id == base


def test_an_emulated_rack_with_heavy_loss_and_no_room_is_judged_by_its_file(tmp_path):
    sessions = Sessions(tmp_path, noise={"misfire": 0.12}, frame_loss=0.12, opaque=False)
    result = measure(sessions, Cell("pco", 4, 0.75, 0.02))
    assert (result.verdict, result.noise.misfire) == ("pass", 0.12)
    assert not sessions.run.airs


def test_a_cell_is_refused_only_after_another_survey_and_the_link_is_named(tmp_path):
    sessions = Sessions(tmp_path, nodes=3, links=WEAK_LINK)
    with pytest.raises(RackError, match="of the frames from mote 2; move one of them"):
        measure(sessions, Cell("desync", 3, 0.35, 0.001))
    assert 30 < sessions.run.rack_seconds < 40
    assert not sessions.run.samples


@pytest.mark.parametrize("lasts", [8, 20], ids=["one survey", "two"])
def test_a_fade_in_the_first_survey_costs_no_cell(tmp_path, lasts):
    fade = {"at": 0, "lasts": lasts, "links": links((2, 3), (3, 2))}
    result = measure(Sessions(tmp_path, nodes=3, incidents=[fade]), Cell("desync", 3, 0.35, 0.001))
    assert not result.noise.links


def test_worse_air_that_the_control_sees_widens_the_model(tmp_path):
    sessions = Sessions(tmp_path, 4, 0, 20, {"misfire": 0.0001}, frame_loss=0, link_loss=0.004)
    result = measure(sessions, control=GOOD)
    assert "(as a control confirms)" in wording.caveats(sessions.summary)
    assert result.noise.link_loss == pytest.approx(0.004, rel=0.4)
    assert sessions.summary.cells[0].predicted_mean == result.predicted_mean > 17


@pytest.mark.parametrize("name", ["one-received-frame-in-30-dropped", "one-fire-in-15-deferred"])
def test_firmware_that_looks_like_a_bad_room_earns_no_wider_model_however_short_the_survey(
    tmp_path, name
):
    sessions = Sessions(tmp_path, spares=1, survey_s=3)
    with sessions.session(name, "shipped") as rack, pytest.raises(FirmwareError) as failure:
        assert_within_limits(rack.check("noise"))
    assert FAULTS[name]["says"] in str(failure.value)
    assert (sessions.blames, sessions.steps("quarantine")) == (["firmware"], [])


def test_with_no_control_a_short_survey_that_widens_the_model_is_a_caveat(tmp_path):
    with (sessions := Sessions(tmp_path, survey_s=3)).session("one-fire-in-15-deferred") as rack:
        rack.check("mesh")
    assert "(unconfirmed)" in wording.caveats(sessions.summary)


def test_a_link_that_goes_bad_is_noticed_in_the_logs_and_then_avoided(tmp_path):
    sessions = Sessions(tmp_path, nodes=5, incidents=[{"at": 60, "links": links((2, 3), loss=0.5)}])
    result = measure(sessions, trials=12)
    assert "in air that changed" in wording.caveats(sessions.summary)
    assert [tuple(each) for each in result.reports] == [(1, 2, 4, 5)] * 12


def test_a_spare_takes_over_from_a_mote_that_nobody_hears(tmp_path):
    sessions = Sessions(tmp_path, spares=1, links=links(*((2, id) for id in (0, 1, 3, 4, 5))))
    result = measure(sessions)
    assert result.noise.misfire < 0.01
    assert list(result.reports[0]) == [1, 3, 4, 5]
    assert "mote 2 is badly heard" in "".join(wording.air_and_controls(sessions.summary))


@pytest.mark.parametrize(
    "room", [{"links": links(*((2, id) for id in (0, 1, 3, 4)))}, {"frame_loss": 1}]
)
def test_mesh_does_not_pass_a_mute_mote_or_dead_air(tmp_path, room):
    with Sessions(tmp_path, survey_s=3, **room).session() as rack:
        (measurement,) = rack.check("mesh")
    assert measurement.verdict == "error"
    assert "heard 0 of 10" in measurement.detail


def test_what_has_passed_in_bad_air_that_then_clears_is_judged_again(tmp_path):
    sessions = Sessions(tmp_path, incidents=[{"at": 0, "lasts": 25, "busy": 0.1}])
    with sessions.session("one-fire-in-15-deferred", "shipped") as rack:
        rack.check("mesh")
        sessions.fleet.lines.listen(5)
    (problem,) = sessions.summary.problems
    assert (sessions.summary.verdict, problem.subject) == ("error", "the air")
    with sessions.session("one-fire-in-15-deferred", "shipped") as rack:
        rack.check("mesh")
    assert (sessions.summary.verdict, sessions.summary.reused) == ("pass", [])


def test_a_strangers_frames_do_not_count_against_firmware(tmp_path):
    with (sessions := Sessions(tmp_path, neighbour_rate=8)).session() as rack:
        for name in ("messages", "transmit"):
            assert_within_limits(rack.check(name))
    assert sessions.summary.air[0].foreign_rate == pytest.approx(8, rel=0.4)
