"""Power cycles through uhubctl."""

import json

import pytest

from desync_hil.errors import RackError
from desync_hil.rack.physical.processes.jobs import locate


def switched(host):
    return json.loads((host.folder / "hubs.json").read_text())["1-2.10"].get("switched")


def rack_on(host, hub="1-2.10", port=3, **fault):
    power = host.uhubctl({"1-2.10": {"ports": 4, **fault}})
    mote = {"port": host.pty().path, "power": {"hub": hub, "port": port}}
    return host.open(host.testbed(mote, power=power))


@pytest.mark.parametrize("fault", [None, "old kernel"])
def test_one_port_goes_off_and_on(host, fault):
    backend = rack_on(host, fault=fault)
    assert not backend.power_cycle(1)
    assert backend.power_cycle(0)
    assert switched(host) == [[3, "off"], [3, "on"]]
    assert (backend.set_power(0, False), backend.set_power(1, False)) == (True, False)
    assert switched(host)[2:] == [[3, "off"]]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"hub": "1-3"}, "hub 1-3, port 3 off: uhubctl finds no switchable hub"),
        ({"port": 6}, "port 6 off: that hub has no such port.*two 4-port chips"),
        ({"port": 15}, "port 15 off: uhubctl knows only ports 1 to 14"),
        ({"fault": "refuses"}, "port 3 off: the hub refused"),
        ({"fault": "forbidden"}, "udev rules in docs/guide/rack.md"),
    ],
    ids=str,
)
def test_a_cycle_that_switched_nothing_is_an_error(host, mistake, cause):
    with pytest.raises(RackError, match=cause):
        rack_on(host, **mistake).power_cycle(0)
    assert not switched(host)


@pytest.mark.parametrize(
    "after",
    [
        "New status for hub 1-2.10 [a]\n  Port 3: 0100 power",
        "New status for hub 2-2 [a]\n  Port 3: 0080 off\n"
        "New status for hub 1-2.10 [a]\n  Port 3: 0103 power enable connect [off]",
    ],
    ids=["one hub", "half of a USB 3 hub"],
)
def test_a_port_that_stays_on_is_an_error(host, after):
    backend = rack_on(host)
    host.script("uhubctl", f"echo '{after}'")
    with pytest.raises(RackError, match="port 3 off: the port is still on"):
        backend.power_cycle(0)


@pytest.mark.needs("/usr/sbin/ser2net")
def test_a_tool_in_sbin_is_found_by_an_ordinary_user(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert locate("ser2net", tmp_path) == "/usr/sbin/ser2net"
