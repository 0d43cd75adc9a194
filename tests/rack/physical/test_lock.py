"""One user for each mote."""

import getpass
import logging
import re
import socket

import pytest

from desync_hil.errors import RackError

HOLD = """
from desync_hil.rack.opening import open_backend
from desync_hil.testbed import load_testbed
rack = open_backend(load_testbed(sys.argv[1]), emulate=False, seed=0)
"""


def test_the_lock_names_its_holder_and_can_be_waited_for_until_that_is_killed(host, caplog):
    path = host.testbed()
    holder = host.python(HOLD, path)
    who = rf"{getpass.getuser()} on {socket.gethostname()} \(pid {holder.pid}\) since 20\d\d-"
    with pytest.raises(RackError, match=rf"lab is in use: mote \d is held by {who}.*testbed-wait"):
        host.open(path)
    with pytest.raises(RackError, match=r"waited 0\.3 s"):
        host.open(path, wait=0.3)

    killer = logging.Handler()
    killer.emit = lambda record: holder.kill()
    logging.getLogger("desync_hil").addHandler(killer)
    host.stack.callback(logging.getLogger("desync_hil").removeHandler, killer)
    backend = host.open(path, wait=60)
    host.serve_until(backend, lambda _: not any(map(backend.link_problem, range(3))))
    assert "waiting for lab" in caplog.text


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"usb_serial": "FT1", "interface": 0}, {"usb_path": "1-2", "interface": 0}),
        ({"usb_serial": "FT1", "interface": 0}, "serial@{dev}/ttyUSB0:115200"),
        ({"usb_serial": "ABSENT"}, {"usb_serial": "ABSENT"}),
        (
            {"port": "{dev}/a", "jtag": {"usb_serial": "OL1"}},
            {"port": "{dev}/b", "jtag": {"usb_path": "1-3"}},
        ),
    ],
)
def test_files_that_share_one_cable_collide(host, ours, theirs):
    def here(mote):
        if isinstance(mote, str):
            return mote.format(dev=host.folder / "host/dev")
        return {key: here(value) if key == "port" else value for key, value in mote.items()}

    host.plug("1-2", "FT1", [("ttyUSB0", host.pty().path)])
    host.plug("1-3", "OL1", ids="15ba:0004")
    first = host.open(host.testbed(here(ours)))
    other = host.testbed(here(theirs), file="other.yaml", name="other")
    with pytest.raises(RackError, match="other is in use: mote 0"):
        host.open(other)
    first.close()
    assert host.open(other).link_problem(1) is None


def test_different_racks_of_one_name_do_not_collide(host):
    racks = [host.open(host.testbed(file=f"{folder}/lab.yaml")) for folder in "ab"]
    assert not any(rack.link_problem(0) for rack in racks)


def test_every_user_may_take_the_locks_that_another_has_left(host):
    host.open(host.testbed()).close()
    folder = host.folder / "locks"
    assert folder.stat().st_mode & 0o7777 == 0o1777
    assert {file.stat().st_mode & 0o777 for file in folder.iterdir()} == {0o666}


def test_any_name_leaves_one_clean_line_in_a_lock_file(host, monkeypatch):
    path = host.testbed()
    for user in ("ada" * 100, "a\nb\x1b\udce9"):
        monkeypatch.setenv("LOGNAME", user)
        host.open(path).close()
    for file in (host.folder / "locks").iterdir():
        assert re.fullmatch(r"a_b__ on \S+ \(pid \d+\) since [-\d :+]+\n", file.read_text("utf-8"))


def test_a_lock_folder_that_cannot_be_used_is_explained(host):
    (host.folder / "locks").touch()
    with pytest.raises(RackError, match="DESYNC_HIL_LOCK_DIR"):
        host.open(host.testbed())
