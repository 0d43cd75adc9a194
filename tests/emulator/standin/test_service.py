"""Starting, pacing and ending `desync-hil emulate`."""

import contextlib
import itertools
import os
import signal
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from desync_hil.cli import main
from desync_hil.emulator.standin.rack import StandIn
from desync_hil.testbed import load_testbed
from desync_hil.wire.messages import ResetCause
from standin_rack import stand_in, wait_until

LAB = """\
name: lab
radio: {channel: 15, power: 7}
noise: {sigma_ms: 0.5}
flasher: {kind: openocd, interface: interface/ftdi/jtagkey.cfg, timeout_s: 45}
power: uhubctl
motes:
  - {id: 7, role: base, port: {usb_serial: A}, jtag: {usb_serial: B}, power: {hub: 1-2, port: 1}}
  - {id: 3, port: {usb_serial: C}, jtag: {usb_serial: D}, uid: 00C0FFEE}
  - {id: 9, port: {usb_serial: E}, jtag: {usb_serial: F}}
  - {id: 4, role: spare, port: {usb_serial: G}, jtag: {usb_serial: H}}
"""


def program(*words):
    """An image whose reset vector leads to these instructions."""
    return struct.pack(f"<{8 + len(words)}I", 0xEA000006, *[0xEAFFFFFE] * 7, *words)


def paced(folder, monkeypatch, image, speed, reading, turns):
    """The host's and the rack's time at each turn of the loop, on a host clock of our own.

    `reading(turn)` is how far that clock moves whenever it is read.
    """
    log, clock = [], SimpleNamespace(now=0.0)

    def monotonic():
        clock.now += reading(len(log))
        return clock.now

    def stopped():
        log.append((clock.now, rack.emulator.now))
        return len(log) > turns

    with contextlib.closing(StandIn(load_testbed("virtual"), folder, 0, speed)) as rack:
        rack.open(dict.fromkeys(range(3), image.data))
        monkeypatch.setattr(f"{StandIn.__module__}.time", SimpleNamespace(monotonic=monotonic))
        rack.serve(stopped)
    return log


def test_a_physical_rack_gets_a_blank_stand_in_with_its_settings(tmp_path):
    (tmp_path / "lab.yaml").write_text(LAB)
    with stand_in(tmp_path, tmp_path / "lab.yaml") as rack:
        testbed = rack.testbed
        assert (testbed.name, testbed.emulated) == ("lab-stand-in", False)
        roles = [(mote.id, mote.role) for mote in testbed.motes]
        assert roles == [(7, "base"), (3, "node"), (9, "node"), (4, "spare")]
        assert (testbed.radio.channel, testbed.radio.power, testbed.noise.sigma_ms) == (15, 7, 0.5)
        assert (testbed.flasher.interface, testbed.flasher.timeout_s) == (None, 45)
        for mote in testbed.motes:
            assert Path(mote.port).is_symlink()
            assert Path(mote.port).is_char_device()
            assert mote.jtag.address[0] == "127.0.0.1"
        assert rack.read_flash(3, 0, 1 << 20) == b"\xff" * (1 << 20)
        assert rack.read_flash(3, 0x01FE0000, 6) == bytes.fromhex("eeffc000ffff")
        assert rack.status(9)["uid"] not in (0xC0FFEE, 0xFFFFFFFF, rack.status(4)["uid"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_behind(tmp_path, number):
    with stand_in(tmp_path) as rack:
        rack.process.send_signal(number)
        assert rack.process.wait() == 0
        assert not rack.path.exists()
        assert not rack.socket.parent.exists()


def test_the_power_command_works_in_a_folder_with_odd_characters(
    tmp_path_factory, monkeypatch, image, console
):
    folder = tmp_path_factory.mktemp("{id} é")
    monkeypatch.setenv("TMPDIR", str(folder))
    with stand_in(folder, firmware=image.data) as rack:
        mote = rack.testbed.nodes[0]
        line = console(mote.port)
        assert line.ask().build_id == image.build_id
        subprocess.run(rack.testbed.power.argv(mote, "off"), check=True)
        assert (rack.status(1)["powered"], rack.status(2)["powered"]) == (False, True)
        subprocess.run(rack.testbed.power.argv(mote, "on"), check=True)
        hello = line.receive()
        assert (hello.token, hello.reset_cause) == (0, ResetCause.HARDWARE)


@pytest.mark.parametrize("name", ["two\nlines", os.fsdecode(b"caf\xe9")], ids=ascii)
def test_a_folder_that_no_testbed_file_can_name_is_refused(tmp_path, monkeypatch, capsys, name):
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    monkeypatch.setattr(StandIn, "serve", lambda *_: None)
    assert main(["emulate", "virtual"]) == 2
    assert "set TMPDIR" in capsys.readouterr().err


def test_time_is_scaled_and_lost_time_is_not_made_up(tmp_path, monkeypatch, image):
    log = paced(tmp_path, monkeypatch, image, 10, lambda turn: 5 if turn == 20 else 1e-4, 60)

    def rate(first, last):
        return (log[last][1] - log[first][1]) / (log[last][0] - log[first][0])

    assert [rate(5, 19), rate(40, 60)] == pytest.approx([10, 10], rel=0.2)
    assert log[20][0] - log[19][0] >= 5
    assert log[-1][1] - log[0][1] < 2  # of the 50 s or more that it lost


def test_an_overloaded_rack_still_turns_to_its_clients(tmp_path, monkeypatch, image):
    log = paced(tmp_path, monkeypatch, image, 10_000, lambda turn: 1e-3, 10)
    for (host, rack), (later_host, later_rack) in itertools.pairwise(log):
        assert later_host - host < 0.02
        assert 0 < later_rack - rack < 10_000 * (later_host - host) / 2


def test_a_crash_is_logged_and_hangs_the_mote_until_a_reset(tmp_path):
    read_nowhere = program(0xE3A00102, 0xE5900000)  # mov r0, #0x80000000; ldr r0, [r0]
    with stand_in(tmp_path, firmware=read_nowhere, speed=100) as rack:
        wait_until(lambda: rack.status(1)["rack_seconds"] > 10, "progress")
        assert (rack.status(1)["cpu"], rack.status(1)["crashes"]) == ("stopped", 1)
        assert "mote 1 stopped at PC 0x00000024: read from unmapped address" in rack.log()
        rack.reset(1)
        wait_until(lambda: rack.status(1)["crashes"] == 2, "second crash")
        assert rack.status(2)["crashes"] == 1


def test_the_watchdog_restarts_a_crashed_mote(tmp_path):
    arm_watchdog_and_crash = program(
        *(0xE59F0018, 0xE59F1018, 0xE5801000),  # CKEN = memory and timer
        *(0xE59F0014, 0xE580100C),  # OSMR3 = the same number, 1.6 s of ticks
        *(0xE3A01001, 0xE5801018),  # OWER = 1
        0xE7F000F0,  # undefined
        *(0x41300004, 0x00500200, 0x40A00000),
    )
    with stand_in(tmp_path, firmware=arm_watchdog_and_crash, speed=20) as rack:
        wait_until(lambda: rack.status(1)["crashes"] >= 3, "restarts")
        status = rack.status(1)
        assert status["crashes"] == pytest.approx(status["rack_seconds"] / 1.613 + 0.5, abs=0.6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["virtual", "--speed=0"], "--speed must be from"),
        (["virtual", "--speed=nan"], "--speed must be from"),
        (["virtual", "--firmware=absent.elf"], "absent.elf"),
        (["absent"], "no testbed or file named 'absent'"),
    ],
)
def test_bad_options_are_usage_errors(arguments, message, capsys):
    assert main(["emulate", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("output", "message"),
    [("lab.yaml", "is no stand-in's file"), ("absent/out.yaml", "cannot write absent/out.yaml")],
)
def test_a_bad_output_is_refused_and_harms_nothing(tmp_path, monkeypatch, output, message):
    (tmp_path / "lab.yaml").write_text(LAB)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "desync_hil", "emulate", "./lab.yaml", "--output", output]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["lab.yaml"]
    assert (tmp_path / "lab.yaml").read_text() == LAB


def test_control_without_a_stand_in_is_a_rack_error(tmp_path, capsys):
    assert main(["emulate", "--control", str(tmp_path / "control"), "status", "1"]) == 1
    assert "no stand-in rack answers" in capsys.readouterr().err
