"""Incidents on an opaque rack: what a file may say, and when each strikes."""

import pytest

from desync_hil.errors import InputError
from desync_hil.experiment.network import Network
from desync_hil.experiment.survey import survey_air
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.incidents import Incidents
from desync_hil.rack.opening import open_backend
from desync_hil.testbed import load_testbed

MOTES = "emulated: true\nmotes: [{id: 0, role: base}, {id: 1}, {id: 2}, {id: 3}]\n"


@pytest.fixture
def load(tmp_path):
    def load(incidents, keys="opaque: true, frame_loss: 0"):
        path = tmp_path / "night.yaml"
        path.write_text(f"{MOTES}emulator: {{{keys}, incidents: [{incidents}]}}")
        return load_testbed(path)

    return load


def brought_up(testbed, session=1):
    backend = open_backend(testbed, emulate=False, seed=1, session=session)
    fleet = Fleet(testbed, backend, shipped_image(), lambda event: None)
    bring_up(fleet)
    return fleet


def dead_links(fleet, seconds):
    fleet.lines.listen(seconds - fleet.seconds)
    links = survey_air(Network(fleet), fleet.nodes(), 0).links()
    return {ends for ends, (heard, _) in links.items() if not heard}


@pytest.mark.parametrize(
    ("incident", "says"),
    [
        ("{lasts: 3, busy: 0.1}", "'at'"),
        ("{at: -1, busy: 0.1}", r"incidents\[0\]\.at"),
        ("{at: 1, lasts: 0, busy: 0.1}", r"incidents\[0\]\.lasts"),
        ("{at: 1, busy: 2}", r"incidents\[0\]\.busy"),
        ("{at: 1, lasts: 3}", "nothing happens in this incident"),
        ("{at: 1, unpluged: [3]}", "did you mean 'unplugged'"),
        ("{at: 1, unplugged: [9]}", "there is no mote 9"),
        ("{at: 1, links: [{from: 2, to: 9, loss: 1}]}", "there is no mote 9"),
        ("{at: 1, links: [{from: 2, to: 2, loss: 1}]}", "two different motes"),
    ],
)
def test_a_bad_entry_is_refused(load, incident, says):
    with pytest.raises(InputError, match=says):
        load(incident)


def test_a_rack_that_is_not_opaque_has_none(load):
    with pytest.raises(InputError, match="add 'opaque: true'"):
        load("{at: 1, busy: 0.1}", keys="opaque: false")


def test_a_link_fades_for_as_long_as_the_incident_lasts(load):
    fleet = brought_up(load("{at: 10, lasts: 5, links: [{from: 2, to: 3, loss: 1}]}"))
    assert [dead_links(fleet, seconds) for seconds in (8, 10, 15)] == [set(), {(2, 3)}, set()]


@pytest.mark.parametrize("jam", ["frame_loss: 1", "link_loss: 1", "busy: 1"])
def test_a_jam_with_no_end_stays_for_the_first_session_only(load, jam):
    testbed = load(f"{{at: 5, {jam}}}")
    assert dead_links(brought_up(testbed), 100) >= {(1, 2), (2, 3), (3, 0)}
    assert dead_links(brought_up(testbed, session=2), 100) == set()


def test_an_unplugged_mote_keeps_running(load):
    fleet = brought_up(load("{at: 5, lasts: 20, unplugged: [3]}"))
    mote, backend = fleet.motes[3], fleet.backend
    fleet.lines.listen(5)
    assert (fleet.silent(fleet.usable), fleet.unlinked(fleet.usable)) == ([mote], [mote])
    boots = mote.tally["boots"]
    fleet.lines.listen(20)
    assert (fleet.silent([mote]), backend.link_problem(3), backend.link_breaks(3)) == ([], None, 1)
    assert mote.tally["boots"] == boots


def test_of_overlapping_troubles_the_worst_holds(load):
    testbed = load(
        "{at: 0, busy: 0.2, links: [{from: 1, to: 2, loss: 0.1}]}, {at: 0, link_loss: 0.3}",
        keys="opaque: true, busy: 0.1, "
        "links: [{from: 1, to: 2, loss: 0.5}, {from: 2, to: 1, loss: 0}]",
    )
    incidents = Incidents(testbed.emulator.incidents)
    incidents.advance(0)
    room = incidents.room(testbed.room)
    assert (room.busy, room.link_loss) == (0.2, 0.3)
    assert {(link.sender, link.loss) for link in room.links} == {(1, 0.5), (2, 0.3)}
