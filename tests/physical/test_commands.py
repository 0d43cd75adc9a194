"""discover, doctor, flash and listen."""

import pytest

from desync_hil.cli import main
from desync_hil.errors import InputError
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.physical import discovery
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import Jtag, UsbPort, load_testbed
from desync_hil.wire import framing
from standin_rack import stand_in


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        return status, "".join(capsys.readouterr())

    return run


def test_discover_flashes_blank_motes_and_pairs_their_cables(host, run, monkeypatch):
    monkeypatch.chdir(host.folder)
    with stand_in(host.folder, nodes=3, speed=5) as rack:
        host.quick(rack)
        for socket, mote in enumerate([2, 0, 3, 1], 1):
            ttys = [(f"ttyUSB{socket}0", host.pty().path), (f"ttyUSB{socket}1", rack.port(mote))]
            host.plug(f"1-{socket}", "SAME" if socket > 2 else f"FT{socket}", ttys)
        rack.jtag(3, "dead")
        adapters = [f"--remote-bitbang={mote.jtag}" for mote in rack.testbed.motes]
        status, output = run("discover", "--flash", "--output=found.yaml", *adapters)
        assert status == 1
        assert f"adapter {rack.testbed.motes[3].jtag} is left out: the JTAG chain" in output
        ports = [UsbPort(usb_serial="FT1"), UsbPort(usb_serial="FT2"), UsbPort(usb_path="1-4")]
        assert [(m.port, m.jtag, m.uid_value) for m in load_testbed("./found.yaml").motes] == [
            (port, rack.testbed.motes[mote].jtag, rack.status(mote)["uid"])
            for port, mote in zip(ports, [2, 0, 1], strict=True)
        ]

        status, output = run("flash", "./found.yaml")
        assert (status, output.count("\n")) == (0, 1)
        assert "3 of 3 motes run the shipped firmware" in output

        listing = "".join(
            f"FT{n},{host.folder}/host/dev/ttyUSB{n}0,FTDI, dual\n" for n in (1, 2, 4)
        )
        (host.folder / "motelist").write_text(listing)
        assert run("discover", "--motelist=motelist", "--output=listed.yaml")[0] == 0
        assert [mote.port for mote in load_testbed("./listed.yaml").motes] == ports


def test_adapters_are_told_from_serial_chips(host):
    host.plug("1-10", "OL2", [("ttyUSB1", "/nowhere")], ids="15ba:0004")
    host.plug("1-9", None, ids="15ba:0004")
    host.plug("2-1", "FT1", [("ttyUSB0", "/nowhere")], ids="0403:6001")
    assert discovery.attached_ports(Usb()) == [UsbPort(usb_serial="FT1", interface=0)]
    found = discovery.attached_adapters(Usb(), list(discovery.INTERFACES))
    assert [jtag for _, jtag in found] == [Jtag(usb_path="1-9"), Jtag(usb_serial="OL2")]


def test_motelist_output_is_read_with_its_quirks():
    listing = " (none),/dev/ttyUSB7,FTDI\r\nFT2, (none),FTDI\r\nNo devices found.\n"
    assert discovery.listed_ports(listing, Usb()) == ["/dev/ttyUSB7"]
    with pytest.raises(InputError, match="motelist -c"):
        discovery.listed_ports("Reference  Device           Description\n", Usb())


def test_discover_overwrites_nothing_and_says_when_nothing_is_attached(host, run):
    assert run("discover", "--output", host.testbed())[0] == 2
    status, output = run("discover")
    assert status == 1
    assert "no serial ports found" in output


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
        f"mote 4: {rack.testbed.motes[4].port} does not exist",
        "JTAG of mote 1: it resets mote 2: their cables or ids are swapped",
        "JTAG of mote 2: it resets mote 1",
        "JTAG of mote 3: the JTAG chain",
        "radio of mote 3: mote 0 heard at most 0 of its 10 probes",
    ]
    assert status == 1
    assert len(problems) == len(expected), output
    assert all(map(str.startswith, problems, expected)), output
    assert "ok      flasher: " in output


def test_doctor_names_missing_tools(host, run):
    motes = [{"port": f"{host.folder}/tty{n}", "jtag": {"usb_serial": f"OL{n}"}} for n in range(3)]
    motes[0]["power"] = {"hub": "1-2", "port": 1}
    host.script("uhubctl", "echo Current status for hub 1-4 [2109:2817]")
    flasher = {"kind": "openocd", "interface": "x.cfg", "executable": "open-ocd"}
    power = {"kind": "uhubctl", "executable": "./uhubctl"}
    status, output = run("doctor", host.testbed(*motes, flasher=flasher, power=power))
    assert status == 1
    assert "PROBLEM flasher: there is no program open-ocd" in output
    assert "PROBLEM power: uhubctl cannot switch hub 1-2;" in output


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("doctor", "all 4 links carry probes\nno problems found"),
        ("flash", "3 of 3 motes run the shipped firmware"),
        ("listen", "mote 2  Hello(counter=0"),
    ],
)
def test_the_commands_work_on_an_emulated_twin(host, run, command, says):
    status, output = run(command, host.testbed(), "--emulate")
    assert status == 0
    assert "lab is EMULATED" in output
    assert says in output


def test_listen_describes_any_tinyos_traffic(host, run):
    pty = host.pty()
    frames = [framing.Packet(100, b"hi\x1b\0\0"), framing.Packet(6, b"\x01\x02")]
    (host.folder / "traffic").write_bytes(b"".join(map(framing.encode, frames)) + b"noise~")
    host.start("sh", "-c", "while cat traffic; do sleep 0.05; done", stdout=pty.fd, cwd=host.folder)
    status, output = run("listen", host.testbed(pty.path, f"{host.folder}/gone"), "--seconds=1.5")
    assert status == 0
    for line in ("printf 'hi\\x1b'", "AM type 6: 01 02", "a damaged frame"):
        assert f"mote 0  {line}" in output
    assert f"mote 1: {host.folder}/gone does not exist" in output


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["flash"], "has no flasher"),
        (["restore"], "has no backups"),
        (["listen", "--mote=9"], "has no mote 9"),
    ],
)
def test_bad_requests_are_usage_errors(host, run, words, says):
    status, output = run(*words, host.testbed())
    assert status == 2
    assert says in output
