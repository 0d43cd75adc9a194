"""The real OpenOCD: backups, quoting, and what its failures are called."""

import os
import random
import socket

import pytest

from desync_hil.cli import main
from desync_hil.errors import InputError, RackError
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import UID_SECTOR, Image
from desync_hil.rack.physical.flashing import backups
from desync_hil.rack.physical.flashing.openocd_log import diagnose
from desync_hil.rack.physical.processes.jobs import Outcome
from desync_hil.testbed import Jtag
from standin_rack import stand_in

TCL = 'é $x [exit] {a} }{ "q" \\n; %s #'


def on_usb(host, *adapters, **flasher):
    """Adapters for OpenOCD's dummy driver, which touches no hardware."""
    adapters += tuple({"usb_serial": f"OL{n}"} for n in range(3 - len(adapters)))
    motes = [{"port": host.pty().path, "jtag": jtag} for jtag in adapters]
    (host.folder / "dummy.cfg").write_text("adapter driver dummy\n")
    flasher = {"kind": "openocd", "interface": "dummy.cfg", **flasher}
    return host.open(host.testbed(*motes, flasher=flasher))


@pytest.mark.slow
def test_what_is_overwritten_is_saved_once_and_can_be_restored(host, monkeypatch, capsys):
    monkeypatch.setenv("DESYNC_HIL_BACKUP_DIR", str(host.folder / TCL))
    small, rng = shipped_image(), random.Random(1)
    original = small.data + rng.randbytes(0x10000 - len(small.data))
    large = Image(small.data.ljust(0x8001, b"\0"), "large")
    with stand_in(host.folder, firmware=original) as rack:
        path, uid = host.quick(rack), rack.read_flash(1, UID_SECTOR, 4)
        backend = host.open(path)
        for image, saved in ((small, original[:0x8000]), (large, original)):
            assert backend.flash({1: image}) == {}
            assert rack.read_flash(1, 0, len(image.data) + 1) == image.data + b"\xff"
            (folder,) = (host.folder / TCL).glob("*/*")
            assert (folder.name, backups.load(folder).data) == (uid[::-1].hex(), saved)
        backend.close()

        assert main(["restore", str(path), "--mote=1", "--mote=2"]) == 1
        output = capsys.readouterr().out
        assert f"mote 1: restored 65536 bytes from {folder}, verified" in output
        assert "mote 2: not restored: there is no backup" in output
        assert rack.read_flash(1, 0, len(original)) == original
        assert rack.read_flash(1, UID_SECTOR, 4) == uid
        assert (rack.flash_erases(0), rack.flash_erases(2)) == (0, 0)
        rack.reset(1)
        assert rack.status(1)["cpu"] != "halted"


@pytest.mark.slow
def test_nothing_is_erased_without_a_backup_or_on_a_dead_chain(host):
    with stand_in(host.folder) as rack:
        backend = host.open(host.quick(rack))
        rack.jtag(1, "dead")
        assert "chain on adapter 127.0.0.1" in backend.flash({1: shipped_image()})[1]
        assert not (host.folder / "backups").exists()
        with pytest.raises(RackError, match="is dead; check the mote's power"):
            backend.reset(1)  # OpenOCD ends with status 0

        (host.folder / "backups").touch()
        assert "so nothing was erased" in backend.flash({2: shipped_image()})[2]
        assert rack.flash_erases(2) == 0
        backend.close()

        rack.jtag(0, "hang")
        backend = host.open(host.quick(rack, timeout_s=1))
        assert "OpenOCD hung on adapter" in backend.flash({0: shipped_image()})[0]


@pytest.mark.slow
def test_a_chain_that_wakes_only_at_a_reset_is_not_called_dead(host):
    with stand_in(host.folder) as rack:
        backend, image = host.open(host.quick(rack)), shipped_image()
        (host.folder / "backups").touch()
        rack.jtag(1, "asleep")
        assert "backup cannot be written" in backend.flash({1: image})[1]
        (host.folder / "backups").unlink()
        rack.jtag(1, "asleep")
        assert backend.flash({1: image}) == {}
        assert rack.read_flash(1, 0, len(image.data)) == image.data
        rack.jtag(1, "asleep")
        assert backend.reset(1)


@pytest.mark.slow
def test_backups_are_as_open_to_other_users_as_their_folder(host):
    root = host.folder / "backups"
    root.mkdir()
    root.chmod(0o1777)
    host.stack.callback(os.umask, os.umask(0o077))
    with stand_in(host.folder) as rack:
        backend = host.open(host.quick(rack))
        assert backend.flash({1: shipped_image()}) == {}
        adapter, board, sector = sorted(root.rglob("*"))
        modes = [path.stat().st_mode & 0o7777 for path in (adapter, board, sector)]
        assert modes == [0o777, 0o777, 0o644]

        sector.unlink()
        (board / f"{sector.name}.part/in the way").mkdir(parents=True)
        cause = backend.flash({1: shipped_image()})[1]
    assert f"its backup cannot be written in {board}" in cause
    assert "()" not in cause
    assert "ribbon" not in cause


def test_an_old_openocd_is_told_to_upgrade(host):
    host.openocd("0.11.0")
    assert "install 0.12 or later" in on_usb(host).flash({0: shipped_image()})[0]


def test_the_unique_id_is_out_of_reach():
    assert sum(size for _, size in backups.sectors(UID_SECTOR)) == UID_SECTOR
    with pytest.raises(InputError, match="unique id"):
        list(backups.sectors(UID_SECTOR + 1))


def test_a_backup_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "00000000.bin").write_bytes(bytes(100))
    with pytest.raises(RackError, match="is damaged"):
        backups.load(tmp_path)


@pytest.mark.needs("openocd")
def test_each_adapter_is_named_as_typed_and_no_server_starts(host):
    (host.folder / f"{TCL}.cfg").write_text(
        "adapter driver dummy\n"
        "proc adapter {args} { set f [open seen a]; puts $f [join $args |]; close $f }\n"
        "proc init {} { adapter [gdb_port] [telnet_port] [tcl_port]; error stop }\n"
    )
    backend = on_usb(host, {"usb_serial": TCL}, {"usb_path": "1-2.10"}, interface=f"{TCL}.cfg")
    for mote in (0, 1):
        with pytest.raises(RackError, match="stop"):
            backend.reset(mote)
    seen = (host.folder / "seen").read_text()
    assert {f"serial|{TCL}", "usb|location|1-2.10"} <= set(seen.splitlines())
    assert seen.count("disabled") == 6


def test_an_adapter_that_could_be_mistaken_is_not_used(host):
    host.plug("1-1", "TWIN", ids="15ba:0004")
    host.plug("1-2", "TWIN", ids="15ba:0004")
    backend = on_usb(host, {"usb_serial": "TWIN"}, {"usb_path": "1-2.3.4.5.6.10.11"})
    failures = backend.flash(dict.fromkeys([0, 1], shipped_image()))
    assert "share the serial TWIN" in failures[0]
    assert "too long for OpenOCD" in failures[1]


@pytest.mark.parametrize(
    ("flasher", "cause"),
    [
        ({"interface": "interface/ftdi/olimex-jtag-tiny.cfg"}, "there is no JTAG adapter OL0"),
        ({"interface": "mine.cfg"}, "OpenOCD cannot find mine.cfg"),
        ({"executable": "open-ocd"}, "there is no program open-ocd"),
        ({"executable": "true"}, "ended with status 0 but verified nothing"),
    ],
)
@pytest.mark.needs("openocd")
def test_a_mistake_in_the_flasher_is_named(host, flasher, cause):
    assert cause in on_usb(host, **flasher).flash({0: shipped_image()})[0]


@pytest.mark.needs("openocd")
def test_a_remote_adapter_that_is_down_is_named(host):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        backend = on_usb(host, {"remote_bitbang": f"127.0.0.1:{closed.getsockname()[1]}"})
        with pytest.raises(RackError, match="start its remote_bitbang server"):
            backend.reset(0)


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("libusb_open() failed with LIBUSB_ERROR_ACCESS\nError: no device found", "plugdev"),
        (
            "libusb_claim_interface() failed with LIBUSB_ERROR_BUSY\nunable to open ftdi device",
            "in use",
        ),
        ("Warn : JTAG tap: imote2.cpu       UNEXPECTED: 0x4ba00477 (mfg", "0x4ba00477, not a PXA"),
        ("Error: JTAG error while writing DCSR\nError: auto_probe failed", "TRST and SRST"),
        ("Error: Could not probe bank: no QRY", "flash does not answer"),
        ("Error: Block Lock-Bit Detected, Operation Abort", "refuses to be erased"),
        ("Error: checksum mismatch - attempting binary compare", "does not hold what was written"),
        ("Error: something new", "ended with status 1: Error: something new"),
    ],
)
def test_failures_that_need_real_adapters_are_translated(output, cause):
    assert cause in diagnose(Outcome(1, output), Jtag(usb_serial="OL1"), 120)
