"""desync-hil doctor."""

import sys

import pytest

from desync_hil.rack.firmware import shipped_image
from standin_rack import stand_in

OPENOCD = {"kind": "openocd", "interface": "interface/ftdi/jtagkey.cfg"}


@pytest.fixture
def doctor(host, run):
    """What it says of three motes with no ports. Mote 0 has the given keys."""

    def doctor(first=(), second=(), **sections):
        motes = [
            {"port": {"usb_serial": f"FT{n}"}, "jtag": {"usb_serial": f"OL{n}"}, **dict(keys)}
            for n, keys in enumerate([first, second, ()])
        ]
        status, output = run("doctor", host.testbed(*motes, **sections))
        assert status == 1
        return output

    return doctor


@pytest.mark.slow
def test_doctor_names_each_problem(host, run):
    with stand_in(host.folder, nodes=4, firmware=shipped_image().data, speed=5) as rack:
        rack.swap(1, 2)
        rack.jtag(3, "dead")
        rack.cut(3, 0)
        rack.unplug(4)
        status, output = run("doctor", host.quick(rack))
        assert not any(map(rack.flash_erases, range(5)))
    problems = [line[8:] for line in output.splitlines() if line.startswith("PROBLEM")]
    expected = [
        "mote 3, stage 1 (chain): the JTAG chain",
        f"mote 4, stage 5 (serial): {rack.testbed.motes[4].port} does not exist",
        "JTAG of mote 1: it resets mote 2: their cables or ids are swapped",
        "JTAG of mote 2: it resets mote 1",
        "power of mote 1: it restarts mote 2: their cables or ids are swapped",
        "power of mote 2: it restarts mote 1",
        "radio of mote 3: mote 0 lost 100% of its probes",
    ]
    assert status == 1
    assert len(problems) == len(expected), output
    assert all(map(str.startswith, problems, expected)), output
    assert "ok      flasher: " in output
    assert "ok      power of mote 0: it restarts the mote" in output


def test_a_switch_that_restarts_nothing_or_too_much_is_found(host, run):
    with stand_in(host.folder, firmware=shipped_image().data, speed=5) as rack:
        control = f"{sys.executable} -m desync_hil emulate --control {rack.socket} power"
        one = host.script("one", f"{control} 0 $1")
        both = host.script("both", f"{control} 0 $1; {control} 2 $1")
        power = host.uhubctl({"1-2": {"ports": 4, "wired": {1: [str(one)], 3: [str(both)]}}})
        motes = [{"port": rack.port(n), "power": {"hub": "1-2", "port": n + 1}} for n in range(3)]
        status, output = run("doctor", host.testbed(*motes, power=power, stand_in=True))
    assert status == 1
    assert "ok      power of mote 0: it restarts the mote" in output
    assert "PROBLEM power of mote 1: the mote does not restart;" in output
    assert "PROBLEM power of mote 2: it also restarts mote 0;" in output


def test_a_missing_or_old_openocd_is_named(host, doctor):
    output = doctor(flasher=OPENOCD | {"executable": "open-ocd"})
    assert "PROBLEM flasher: there is no program open-ocd" in output
    host.openocd("0.11.0")
    assert "is not OpenOCD 0.12 or later" in doctor(flasher=OPENOCD)


@pytest.mark.parametrize(
    ("hub", "port", "cause"),
    [
        ("1-3", 1, "udev rules in docs/guide/rack.md"),
        ("1-2", 6, "that hub has no such port"),
        ("1-2", 15, "uhubctl knows only ports 1 to 14"),
        ("1-2", 4, "it feeds hub 1-2.4, and so mote 1"),
    ],
)
def test_a_hub_port_that_will_not_do_is_named_and_left_alone(host, doctor, hub, port, cause):
    hubs = {"1-2": {"ports": 4}, "1-2.4": {"ports": 4}, "1-3": {"ports": 4, "fault": "forbidden"}}
    switches = {"power": {"hub": hub, "port": port}}, {"power": {"hub": "1-2.4", "port": 1}}
    output = doctor(*switches, power=host.uhubctl(hubs))
    (problem,) = [line for line in output.splitlines() if line.startswith("PROBLEM power")]
    assert problem.startswith(f"PROBLEM power: mote 0 is on hub {hub}, port {port}: ")
    assert cause in problem
    assert "switched" not in (host.folder / "hubs.json").read_text()


def test_a_backup_folder_that_cannot_be_written_is_found(host, doctor):
    host.openocd("0.12.0")
    assert "PROBLEM backups" not in doctor(flasher=OPENOCD)
    (host.folder / "backups").mkdir()
    (host.folder / "backups/jtag-OL1").touch()
    assert f"PROBLEM backups: cannot write in {host.folder}/backups/jtag-OL1" in doctor(
        flasher=OPENOCD
    )


def test_an_adapter_that_needs_another_file_is_found(host, doctor):
    host.openocd("0.12.0")
    host.plug("2-1", "OL0", ids="0403:cff8", product="Amontec JTAGkey-2")
    assert "mote 0 needs interface/ftdi/jtagkey2.cfg" in doctor(flasher=OPENOCD)


def test_a_debug_board_that_is_given_as_an_adapter_is_not_driven(host, doctor):
    host.openocd("0.12.0")
    host.plug("1-1", "FT1")
    output = doctor({"jtag": {"usb_path": "1-1"}}, flasher=OPENOCD)
    assert "the jtag of mote 0 is the serial chip of mote 1" in output
    assert not (host.folder / "calls").exists()


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("true intelmote2 reinstall,{id}", "PROBLEM flasher: its command has no {image}"),
        ("true {image}", "PROBLEM flasher: its command is the same for every mote"),
        ("true {jtag} {image}", "ok      flasher: "),
    ],
)
def test_a_command_that_cannot_flash_a_rack_is_found(doctor, command, says):
    assert says in doctor(flasher={"kind": "command", "command": command})


@pytest.mark.parametrize(
    ("devices", "endpoints", "is_full"), [(32, 1, True), (19, 5, True), (12, 5, False)]
)
def test_a_usb_controller_that_may_be_full_is_named(host, doctor, devices, endpoints, is_full):
    tree = host.folder / "host/sys/bus/usb/devices"
    for n in range(devices):  # an xHCI controller has two buses
        path = f"{1 + n % 2}-1.{n + 1}"
        host.plug(path)
        (tree / path / "ep_00").mkdir()
        for endpoint in range(1, endpoints):
            (tree / path / f"{path}:1.0/ep_8{endpoint}").mkdir(parents=True)
    for bus in ("usb1", "usb2"):
        (target := host.folder / "host/sys/devices/pci0/0000:00:14.0" / bus).mkdir(parents=True)
        (tree / bus).symlink_to(target)
    said = f"controller 0000:00:14.0 has {devices} devices and {devices * endpoints} endpoints"
    assert (said in doctor()) == is_full
