"""Motes come back from quarantine before work ends for too few nodes."""

import pytest

from desync_hil import Cell, RackError, assert_within_model
from in_process import Sessions, links

CELL, OTHER = Cell("pco", 4, 0.75, 0.02), Cell("desync", 4, 0.75, 0.02)


@pytest.fixture
def sessions(tmp_path):
    return Sessions(tmp_path, survey_s=0)


@pytest.mark.parametrize("mote", [0, 3], ids=["the base station", "a node"])
@pytest.mark.parametrize("lasts", [60, 170])
def test_a_cable_that_is_out_for_under_three_minutes_costs_no_cell(sessions, mote, lasts):
    with sessions.session() as rack:
        sessions.strike(after=12, lasts=lasts, unplugged=[mote])
        assert_within_model(rack.measure(CELL))
    assert sessions.steps("quarantine") == sessions.steps("reinstated") == [mote]
    assert not sessions.run.hangs().all


def test_a_port_that_stays_away_is_waited_for_by_one_test_only(sessions):
    with sessions.session() as rack:
        sessions.strike(unplugged=[3])
        with pytest.raises(RackError, match="mote 3: its serial line is gone"):
            rack.measure(CELL)
        assert sessions.fleet.seconds > 180
        sessions.fleet.lines.listen(400)
        before = sessions.fleet.seconds
        with pytest.raises(RackError, match="needs 4 nodes"):
            rack.measure(OTHER)
        assert sessions.fleet.seconds - before < 1


def test_a_mote_that_keeps_failing_stays_out(sessions):
    with sessions.session() as rack:
        sessions.strike(links=links(*((3, id) for id in (0, 1, 2, 4))))
        for cell in (CELL, OTHER):
            with pytest.raises(RackError, match="mote 3: is heard by no other mote"):
                rack.measure(cell)
    assert (sessions.steps("quarantine"), sessions.steps("reinstated")) == ([3, 3], [3])


def test_a_test_that_starts_a_network_gets_a_mote_back_too(sessions):
    with sessions.session() as rack:
        sessions.strike(lasts=100, unplugged=[3])
        rack.measure(Cell("pco", 3, 0.75, 0.02))
        assert rack.start(CELL).nodes == [1, 2, 3, 4]
