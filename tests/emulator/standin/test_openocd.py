"""The real OpenOCD, with its own board file, against the stand-in's JTAG ports."""

import contextlib
import random
import re
import socket
import subprocess

import pytest

from desync_hil.wire.messages import ResetCause
from standin_rack import stand_in, wait_until

pytestmark = pytest.mark.needs("openocd")

WRITE = ["flash write_image erase unlock image.bin 0 bin", "verify_image image.bin 0 bin"]
ENABLED = 1 << 20  # in the interrupt mask, once the firmware has started STUART
COLD_RESET = "jtag arp_init-reset"
# The board file's waits add two seconds to each reset, so tests of other things drop them.
HALT = ["adapter srst delay 0", "jtag_ntrst_delay 0", "reset halt"]


@pytest.fixture
def openocd(tmp_path, image):
    """Starts OpenOCD on a mote, in a folder that holds image.bin."""
    (tmp_path / "image.bin").write_bytes(image.data)
    with contextlib.ExitStack() as stack:

        def start(rack, mote, *commands):
            host, port = rack.testbed.motes[mote].jtag.address
            script = [
                *("adapter driver remote_bitbang", f"remote_bitbang host {host}"),
                *(f"remote_bitbang port {port}", "adapter speed 1000"),
                "source [find board/crossbow_tech_imote2.cfg]",
                *("gdb_port disabled", "telnet_port disabled", "tcl_port disabled"),
                *("init", *commands, "shutdown"),
            ]
            words = [word for command in script for word in ("-c", command)]
            process = subprocess.Popen(
                ["openocd", *words], cwd=tmp_path, stderr=subprocess.PIPE, text=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture(scope="module")
def running(tmp_path_factory, image):
    with stand_in(tmp_path_factory.mktemp("jtag"), firmware=image.data) as rack:
        yield rack


def finish(process, status=0):
    log = process.communicate(timeout=120)[1]
    assert process.returncode == status, log
    assert status or "Error" not in log, log
    return log


@pytest.mark.slow
def test_blank_motes_are_flashed_in_parallel_and_boot(tmp_path, openocd, image, console):
    with stand_in(tmp_path, nodes=3) as rack:
        endings = {0: "reset run", 1: "reset run", 2: COLD_RESET}
        lines = {mote: console(rack.port(mote)) for mote in endings}
        uids = {mote: rack.status(mote)["uid"] for mote in endings}
        processes = {
            mote: openocd(rack, mote, "reset halt", f"dump_image {mote}.bin 0 32768", *WRITE, end)
            for mote, end in endings.items()
        }
        for mote, process in processes.items():
            log = finish(process)
            assert f"verified {len(image.data)} bytes" in log
            # OpenOCD says so when it falls back from its routines on the target.
            assert "Programming at" not in log
            assert "checksum mismatch" not in log
            assert (tmp_path / f"{mote}.bin").read_bytes() == b"\xff" * 32768
            assert rack.read_flash(mote, 0, len(image.data)) == image.data
            assert (rack.jtag_connections(mote), rack.flash_erases(mote)) == (1, 1)
            *_, hello, answer = lines[mote].ask_again()
            assert (hello.token, hello.faults, hello.unique_id) == (0, 0, uids[mote])
            assert image.is_announced_by(hello.build_id, hello.image_length)
            assert answer.build_id == hello.build_id
        assert rack.read_flash(3, 0, 4) == b"\xff" * 4


@pytest.mark.slow
def test_reset_run_reboots_a_mote_but_traps_its_next_reset(tmp_path, running, openocd, console):
    line = console(running.port(0))
    line.ask()
    # In place of the board file's 800 ms, in which a mote boots between the two resets.
    pause = "imote2.cpu configure -event reset-assert-pre {while {![file exists go]} {sleep 10}}"
    process = openocd(running, 0, *HALT[:2], pause, "reset run")
    boots = [line.receive()]
    (tmp_path / "go").touch()
    finish(process)
    boots.append(line.receive())
    assert [(hello.token, hello.reset_cause) for hello in boots] == [(0, ResetCause.HARDWARE)] * 2
    assert line.ask().counter == 1

    running.reset(0)
    assert running.status(0)["cpu"] == "halted"
    assert "mote 0 was reset into the debug handler" in running.log()

    finish(openocd(running, 0, *HALT[:2], COLD_RESET))
    assert line.receive().token == 0
    running.reset(0)
    assert line.receive().token == 0


def test_writing_without_unlock_fails_and_changes_nothing(running, openocd, image):
    erase = openocd(running, 1, *HALT, "flash write_image erase image.bin 0 bin")
    write = openocd(running, 2, *HALT, "flash write_image image.bin 0x8000 bin")
    assert "failed erasing sectors 0 to 0" in finish(erase, 1)
    assert "Block Lock-Bit Detected" in finish(write, 1)
    for mote in (1, 2):
        assert running.read_flash(mote, 0, 0x10000) == image.data.ljust(0x10000, b"\xff")


@pytest.mark.slow
def test_a_backup_is_taken_and_a_long_odd_image_replaces_it(tmp_path, openocd, image):
    other = image.data[:32] + random.Random(1).randbytes(70_001)
    (tmp_path / "other.bin").write_bytes(other)
    with stand_in(tmp_path, firmware=image.data) as rack:
        write = [command.replace("image.bin", "other.bin") for command in WRITE]
        log = finish(openocd(rack, 1, *HALT, "dump_image old.bin 0 4099", *write))
        assert "verified 70033 bytes" in log
        assert (tmp_path / "old.bin").read_bytes() == image.data[:4099]
        assert rack.read_flash(1, 0, len(other) + 1) == other + b"\xff"
        assert rack.flash_erases(1) == 3


def test_without_a_work_area_the_write_buffer_is_used(tmp_path, running, openocd):
    data = random.Random(2).randbytes(200)
    (tmp_path / "short.bin").write_bytes(data)
    no_work_area = "imote2.cpu configure -work-area-size 0"
    # With its own `unlock`, write_image would pad the data to the whole sector.
    write = "flash protect 0 4 4 off; flash write_image short.bin 0x20000 bin"
    assert "Programming at" in finish(openocd(running, 1, no_work_area, *HALT, write))
    assert running.read_flash(1, 0x20000, 201) == data + b"\xff"


def test_verify_finds_a_wrong_byte(tmp_path, running, openocd, image):
    (tmp_path / "wrong.bin").write_bytes(image.data[:99] + bytes([image.data[99] ^ 1]))
    log = finish(openocd(running, 1, *HALT, "verify_image wrong.bin 0 bin"), 1)
    assert "checksum mismatch" in log
    assert "diff 0 address 0x00000063" in log


def test_the_sectors_and_the_unique_id_are_where_a_board_has_them(running, openocd):
    log = finish(openocd(running, 1, *HALT, "flash info 0", "mdw 0x01fe0000"))
    assert "#  3: 0x00018000 (0x8000 32kB) protected" in log
    assert "#258: 0x01fe0000 (0x20000 128kB) protected" in log
    assert f"0x01fe0000: {running.status(1)['uid']:08x}" in log


def test_a_mote_can_be_stepped_halted_and_resumed(running, openocd, console):
    line = console(running.port(1))
    steps = ["step"] * 4
    by_way_of_sram = ["mww 0x5c000000 0xe3a0f020", "resume 0x5c000000"]  # mov pc, #0x20
    has_booted = f"[read_memory 0x40d00004 32 1] & {ENABLED}"
    wait = (
        f"foreach ms {{50 300 2000 20000}} {{sleep $ms; halt; if {{{has_booted}}} break; resume}}"
    )
    pause = [wait, "mdw 0x40d00004", "resume"]
    log = finish(openocd(running, 1, *HALT, *steps, *by_way_of_sram, *pause))
    assert "pc: 0x0000002c" in log
    assert int(re.search(r"0x40d00004: (\w{8})", log)[1], 16) & ENABLED
    assert [(hello.token, hello.counter) for hello in line.ask_again()[-2:]] == [(0, 0), (98, 1)]


def test_a_killed_flasher_leaves_a_mote_that_power_recovers(running, openocd, console):
    process = openocd(running, 2, *HALT, "sleep 60000")
    assert any("(processor reset)" in line for line in process.stderr)
    with socket.create_connection(running.testbed.motes[2].jtag.address) as second:
        assert second.recv(1) == b""
    process.kill()
    wait_until(lambda: not running.status(2)["jtag_connected"], "hang-up")
    assert running.status(2)["cpu"] == "halted"
    line = console(running.port(2))
    running.power(2, False)
    running.power(2, True)
    assert line.receive().token == 0


@pytest.mark.slow
def test_dead_and_hung_chains(tmp_path, openocd):
    with stand_in(tmp_path) as rack:
        rack.jtag(0, "hang")
        rack.jtag(1, "dead")
        rack.power(2, False)
        hung, *dead = (openocd(rack, mote, *HALT, *WRITE) for mote in range(3))
        for process in dead:
            assert "interrogation failed: all ones" in finish(process, 1)
        assert hung.poll() is None
        wait_until(lambda: rack.status(0)["jtag_connected"], "connection")
        hung.kill()
        rack.jtag(0, "ok")
        assert "tap/device found: 0x79265013" in finish(openocd(rack, 0))
        assert rack.jtag_connections(0) == 2
