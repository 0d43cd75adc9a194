"""Starting, pacing and ending `desync-hil emulate`."""

import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

from desync_hil.cli import main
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


def rate(rack, seconds):
    start, first = time.monotonic(), rack.status(0)["rack_seconds"]
    time.sleep(seconds)
    return (rack.status(0)["rack_seconds"] - first) / (time.monotonic() - start)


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
        assert rack.process.wait(10) == 0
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


def test_time_is_scaled_and_lost_time_is_not_made_up(tmp_path, image):
    with stand_in(tmp_path, firmware=image.data, speed=10) as rack:
        assert 4 < rate(rack, 0.5) < 11.5
        start, before = time.monotonic(), rack.status(0)["rack_seconds"]
        rack.process.send_signal(signal.SIGSTOP)
        time.sleep(0.7)
        rack.process.send_signal(signal.SIGCONT)
        time.sleep(0.2)
        passed = rack.status(0)["rack_seconds"] - before
        assert passed < 10 * (time.monotonic() - start - 0.5)


def test_an_overloaded_rack_still_answers_promptly(tmp_path, image, console):
    # A fast host nearly keeps up with 17 idle motes, so it takes more to overload one.
    with stand_in(tmp_path, nodes=64, firmware=image.data, speed=10_000) as rack:
        line = console(rack.port(16))
        assert line.ask(token=1).build_id == image.build_id
        assert 1 < rate(rack, 0.2) < 9000
        start = time.monotonic()
        for token in range(2, 12):
            line.ask(token=token)
        assert time.monotonic() - start < 3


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
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["lab.yaml"]
    assert (tmp_path / "lab.yaml").read_text() == LAB


def test_control_without_a_stand_in_is_a_rack_error(tmp_path, capsys):
    assert main(["emulate", "--control", str(tmp_path / "control"), "status", "1"]) == 1
    assert "no stand-in rack answers" in capsys.readouterr().err
