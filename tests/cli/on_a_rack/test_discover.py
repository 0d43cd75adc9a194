"""desync-hil discover."""

import pytest

from desync_hil.testbed import UsbPort, load_testbed
from standin_rack import stand_in


@pytest.fixture
def boards(host, monkeypatch):
    """Three debug boards with nothing on them, and an OpenOCD that touches nothing."""
    monkeypatch.chdir(host.folder)
    for n in range(3):
        ttys = [(f"ttyUSB{2 * n + channel}", "/nowhere") for channel in range(2)]
        host.plug(f"1-1.{n + 1}", f"FT{n}" if n else None, ttys, product="Dual RS232")
    host.openocd("0.12.0")


def calls(host):
    return (host.folder / "calls").read_text() if (host.folder / "calls").exists() else ""


@pytest.mark.slow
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
        dead = f"adapter {rack.testbed.motes[3].jtag}"
        assert f"{dead}, stage 1 (chain) fails: the JTAG chain" in output
        assert f"{dead} is left out" in output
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


@pytest.mark.slow
def test_a_boot_after_the_flash_is_not_put_down_to_the_next_reset(host, run, monkeypatch):
    monkeypatch.chdir(host.folder)
    with stand_in(host.folder, speed=0.2) as rack:  # so that OpenOCD ends long before a boot does
        host.quick(rack)
        motes = rack.testbed.motes
        cables = [f"--port={m.port}" for m in motes] + [f"--remote-bitbang={m.jtag}" for m in motes]
        status, output = run("discover", "--flash", "--output=found.yaml", *cables)
    assert status == 0, output
    found = load_testbed("./found.yaml").motes
    assert [(m.port, m.jtag) for m in found] == [(m.port, m.jtag) for m in motes]


def test_an_adapter_that_fails_gets_a_second_try(host, run, boards):
    host.plug("2-1", "OL0", ids="15ba:0004")
    status, output = run("discover", "--flash", "--speed-khz=250", "--output=found.yaml")
    assert status == 1
    assert "adapter OL0, stage 1 (chain) fails: there is no JTAG adapter" in output
    assert (calls(host).count("adapter speed 250"), calls(host).count("write_image")) == (2, 0)
    testbed = load_testbed("./found.yaml")  # for `doctor --save`
    assert (testbed.flasher.speed_khz, str(testbed.base.jtag)) == (250, "OL0")


@pytest.mark.parametrize("speed", ["0", "fast", "100001"])
def test_a_speed_that_no_file_takes_is_refused(run, capsys, speed):
    with pytest.raises(SystemExit, match="2"):
        run("discover", f"--speed-khz={speed}")
    assert "from 1 to 100000" in capsys.readouterr().err


def test_adapters_are_told_from_serial_chips(host, run, boards):
    host.plug("1-10", "OL2", [("ttyUSB9", "/nowhere")], ids="15ba:0004")
    host.plug("1-9", None, ids="15ba:0004")
    assert "ports: 6; JTAG adapters: 2" in run("discover")[1]
    first, second = calls(host).splitlines()
    assert "olimex-jtag-tiny.cfg" in first
    assert ('adapter usb location "1-9"' in first, 'adapter serial "OL2"' in second) == (True, True)


@pytest.mark.parametrize("name", ["0403:6010", "Dual RS232"])
def test_debug_boards_are_never_taken_for_adapters(host, run, boards, name):
    host.plug("2-1", "TG0", [("ttyUSB8", "/nowhere")], product="Tigard V1.1")
    status, output = run("discover", "--flash", "--adapter", name, "--interface=tigard.cfg")
    assert (status, calls(host)) == (2, "")
    assert "2-1  0403:6010  Tigard V1.1  TG0" in output


@pytest.mark.parametrize("names", [["Tigard V1.1"], ["TG0", "2-2"]], ids=str)
def test_adapters_that_look_like_debug_boards_can_be_named(host, run, boards, names):
    for n in range(2):
        host.plug(f"2-{n + 1}", f"TG{n}", [(f"ttyUSB{8 + n}", "/nowhere")], product="Tigard V1.1")
    output = run("discover", "--interface=tigard.cfg", *(f"--adapter={n}" for n in names))[1]
    assert "ports: 6; JTAG adapters: 2" in output
    assert [f'serial "TG{n}"' in calls(host) for n in range(2)] == [True, True]


@pytest.mark.parametrize("option", ["--port=/dev/", "--remote-bitbang=127.0.0.1:1", "--interface="])
@pytest.mark.parametrize("text", ["a\nb", "caf\udce9", "\x1b"], ids=ascii)
def test_what_no_testbed_file_can_hold_is_refused_at_once(host, run, boards, option, text):
    host.plug("2-1", "OL0", ids="15ba:0004")
    status, output = run("discover", "--flash", option + text)
    assert (status, calls(host), "cannot hold" in output) == (2, "", True)


def test_a_name_that_fits_no_device_is_refused(host, run, boards):
    status, output = run("discover", "--adapter=Tigard")
    assert (status, "no USB device is called 'Tigard'" in output) == (2, True)


@pytest.mark.parametrize("model", ["", "-2", "-2P"])
def test_each_jtagkey_gets_its_own_file(host, run, boards, model):
    host.plug("2-1", "AM0", ids="0403:cff8", product=f"Amontec JTAGkey{model}")
    run("discover")
    assert f"interface/ftdi/jtagkey{model[1:].lower()}.cfg" in calls(host)


def test_two_kinds_of_jtagkey_are_not_one(host, run, boards):
    for n, model in enumerate(["", "-2"], 1):
        host.plug(f"2-{n}", f"AM{n}", ids="0403:cff8", product=f"Amontec JTAGkey{model}")
    status, output = run("discover")
    assert (status, "one kind of adapter" in output) == (2, True)
    assert "JTAG adapters: 1" in run("discover", "--adapter=Amontec JTAGkey")[1]


def test_an_old_openocd_is_refused_before_it_touches_a_mote(host, run, boards):
    host.plug("2-1", "OL0", ids="15ba:0004")
    host.openocd("0.11.0")
    status, output = run("discover", "--flash")
    assert (status, calls(host)) == (1, "")
    assert "is not OpenOCD 0.12 or later" in output


@pytest.mark.parametrize(
    ("line", "says"),
    [
        (" (none),{dev}/ttyUSB0,FTDI, dual", "ports: 2;"),
        ("1,7,usb-0000:00:14.0-1.1, (none),{dev}/ttyUSB0,FTDI", "ports: 2;"),
        ("1,7,usb-0000:00:14.0-1.1, (none),  (none),FTDI", "ports: 2;"),
        (",7,,FT1,  (none), (none)", "ports: 2;"),
        (" (none),2,FTDI", "USB serial FT1, interface 1: "),
        ("FT9,77,FTDI", "/dev/ttyUSB77 does not exist"),
        ("FT9,  (none),FTDI", "line 1 is left out"),
        (" (none),  (none),FTDI", "line 1 is left out"),
        ("Reference  Device           Description", "use `motelist -c`"),
    ],
)
def test_motelist_output_is_read_with_its_quirks(host, run, boards, line, says, monkeypatch):
    monkeypatch.setattr("desync_hil.rack.fleet.Fleet.silent", lambda _, motes: list(motes))
    line = line.format(dev=host.folder / "host/dev")
    (host.folder / "motelist").write_text(f"{line}\r\nNo devices found.\n")
    assert says in run("discover", "--motelist=motelist")[1]


def test_discover_overwrites_nothing_and_says_when_nothing_is_attached(host, run):
    assert run("discover", "--output", host.testbed())[0] == 2
    status, output = run("discover")
    assert status == 1
    assert "no serial ports found" in output
