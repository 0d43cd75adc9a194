"""labgrid places, and the placeholders for remote motes."""

import pytest

from desync_hil.errors import InputError
from desync_hil.testbed import PlaceEndpoint, dump_testbed, endpoint_of, load_testbed

RACK = """labgrid: {coordinator: labserver}
motes:
  - {id: 0, role: base, port: {place: shelf, resource: a}}
  - {id: 1, port: {place: shelf, resource: b}}
  - {id: 2, port: /dev/ttyUSB0}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "lab.yaml").write_text(text)
        return load_testbed(tmp_path / "lab.yaml")

    return load


def test_places_are_read_and_written_back(load):
    testbed = load(RACK)
    assert testbed.places == ("shelf",)
    assert testbed.labgrid.address == "labserver:20408"
    assert endpoint_of(testbed.base.port) == PlaceEndpoint("shelf", "a")
    assert load(dump_testbed(testbed)) == testbed


def test_a_power_command_switches_only_motes_that_have_a_place(load):
    testbed = load(RACK + "power: {kind: command, command: 'pdu {place} {state}'}")
    assert [testbed.power.switches(mote) for mote in testbed.motes] == [True, True, False]
    assert testbed.power.argv(testbed.base, "off") == ["pdu", "shelf", "off"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("labgrid: {coordinator: labserver}", "", r":3: .*needs a coordinator"),
        ("labserver", "'ws://labserver:20408/ws'", r":1: labgrid.coordinator: .*not HOST"),
        ("resource: b", "resource: a", r":4: .*duplicate port \(place shelf, resource a\)"),
        ("place: shelf, resource: b", "resource: b", r":4: .*place"),
        ("motes:", "flasher: {kind: command, command: 'f {host}'}\nmotes:", r":6: .*\{host\}"),
        ("motes:", "flasher: {kind: command, command: 'f {place}'}\nmotes:", r":6: .*\{place\}"),
    ],
)
def test_mistakes_are_refused_at_their_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(RACK.replace(old, new))
