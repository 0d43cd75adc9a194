"""Serial ports, through the real pyserial."""

import os
import threading

import pytest

from desync_hil.errors import RackError
from desync_hil.rack.physical.links.holders import Holders
from desync_hil.rack.physical.links.ports import Port
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import DeviceEndpoint
from standin_rack import wait_until

EVERY_BYTE = bytes(range(256))


def exchange(host, backend, mote, pty):
    host.serve_until(backend, lambda _: not backend.link_problem(mote))
    backend.write(mote, EVERY_BYTE)
    assert pty.receive(256) == EVERY_BYTE
    pty.send(EVERY_BYTE)
    assert host.serve_until(backend, lambda got: len(got.get(mote, "")) >= 256) == {
        mote: EVERY_BYTE
    }


def test_every_form_of_port_carries_every_byte(host):
    ptys = [host.pty() for _ in range(6)]
    host.plug("1-2", "FT1", [("ttyUSB0", "/nowhere"), ("ttyUSB1", ptys[0].path)])
    host.plug("1-2.10", None, [("ttyUSB2", ptys[1].path)])
    ports = [
        {"usb_serial": "FT1"},
        {"usb_path": "1-2.10", "interface": 0},
        ptys[2].path,
        f"serial@{ptys[3].path}:intelmote2",
        f"spy://{ptys[4].path}?file={host.folder}/spy",
        f"alt://{ptys[5].path}?class=Serial",
    ]
    backend = host.open(host.testbed(*ports))
    for mote, pty in enumerate(ptys):
        exchange(host, backend, mote, pty)


def test_sixteen_open_links_take_no_thread_and_leave_no_descriptor(host):
    path = host.testbed(*(host.pty().path for _ in range(16)))
    threads, descriptors = set(threading.enumerate()), len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    backend = host.open(path)
    assert not any(map(backend.link_problem, range(16)))
    wait_until(lambda: set(threading.enumerate()) <= threads, "end of the opening threads")
    backend.close()
    assert len(os.listdir("/proc/self/fd")) <= descriptors  # noqa: PTH208


@pytest.mark.parametrize("by", ["serial", "name"])
def test_a_port_that_returns_under_another_name_is_followed(host, by):
    first, second, stranger, steady = (host.pty() for _ in range(4))
    host.plug("1-2", "FT1", [("ttyUSB0", first.path)])
    port = (
        {"usb_serial": "FT1", "interface": 0}
        if by == "serial"
        else f"{host.folder}/host/dev/ttyUSB0"
    )
    backend = host.open(host.testbed(port, steady.path))
    exchange(host, backend, 0, first)

    host.unplug("1-2")
    first.close()
    host.plug("1-7", "FT9", [("ttyUSB0", stranger.path)])
    host.serve_until(backend, lambda _: "no USB device" in (backend.link_problem(0) or ""))
    backend.write(0, b"dropped")
    exchange(host, backend, 1, steady)

    host.plug("1-2", "FT1", [("ttyUSB5", second.path)])
    exchange(host, backend, 0, second)


def test_each_missing_port_has_its_own_cause(host):
    host.plug("1-1", "TWIN", [("ttyUSB0", "/nowhere")])
    host.plug("1-2", "TWIN")
    (host.folder / "plain").touch()
    causes = {
        "no USB device has the serial FT1": {"usb_serial": "FT1"},
        "at 1-1 and 1-2 share the serial TWIN": {"usb_serial": "TWIN"},
        "no tty on interface 1; try interface 0": {"usb_path": "1-1"},
        "modprobe ftdi_sio": {"usb_path": "1-2"},
        "absent does not exist": f"{host.folder}/absent",
        "Could not configure port": f"{host.folder}/plain",
    }
    backend = host.open(host.testbed(*causes.values()))
    for mote, cause in enumerate(causes):
        assert cause in backend.link_problem(mote)


def test_a_held_port_names_its_holder_and_its_mote_is_left_alone(host):
    pty = host.pty()
    holder = host.python("port = open(sys.argv[1], 'rb')", pty.path)
    power = {"kind": "command", "command": ["touch", "switched-{state}"], "off_s": 0.01}
    backend = host.open(host.testbed(pty.path, power=power))
    assert f"{pty.path} is held by python" in backend.link_problem(0)
    assert f"(pid {holder.pid})" in backend.link_problem(0)
    assert not backend.power_cycle(0)
    assert not list(host.folder.glob("switched-*"))
    holder.kill()
    exchange(host, backend, 0, pty)


def test_one_port_under_two_names_is_opened_once(host):
    pty = host.pty()
    (host.folder / "alias").symlink_to(pty.path)
    backend = host.open(host.testbed(pty.path, f"{host.folder}/alias"))
    (problem,) = filter(None, map(backend.link_problem, range(3)))
    assert "gives it to two motes" in problem


def test_a_forbidden_port_comes_with_the_cure(host):
    pty, user = host.pty(), os.geteuid()
    os.chmod(pty.path, 0)  # noqa: PTH101
    os.seteuid(user or 65534)  # root may open anything
    try:
        with pytest.raises(RackError, match=f"no permission to open {pty.path}; .*udev rules"):
            Port(DeviceEndpoint(pty.path), Usb()).open(Holders())
    finally:
        os.seteuid(user)


def test_a_port_that_takes_no_more_bytes_does_not_hold_up_the_others(host):
    stuck, steady = host.pty(), host.pty()
    backend = host.open(host.testbed(stuck.path, steady.path))
    for _ in range(20):
        backend.write(0, bytes(20_000))
    exchange(host, backend, 1, steady)
