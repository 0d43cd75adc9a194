"""desync-hil restore: put back what the motes held before they were first flashed."""

import argparse
import contextlib
from pathlib import Path

from desync_hil.cli.rack_options import add_rack_arguments, chosen_ids
from desync_hil.errors import InputError, RackError
from desync_hil.heartbeat import Heartbeat
from desync_hil.rack.physical.backend import PhysicalBackend
from desync_hil.rack.physical.flashing import backups
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.testbed import OpenOcdFlasher, load_testbed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rack_arguments(parser, emulate=False)
    add = parser.add_argument
    add("--mote", type=int, action="append", metavar="ID", help="only this mote; may be repeated")
    add("--from", dest="folder", type=Path, metavar="DIR", help="another backup, for one --mote")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    if testbed.emulated or not isinstance(testbed.flasher, OpenOcdFlasher):
        raise InputError(f"{testbed.name} has no backups: only the openocd flasher makes them")
    ids = chosen_ids(testbed, args.mote)
    if args.folder and len(ids) != 1:
        raise InputError("a backup is of one board; give --from together with one --mote")
    with (
        Heartbeat("restoring"),
        interrupt_on_termination(),
        contextlib.closing(PhysicalBackend(testbed, args.wait)) as hw,
    ):
        assert hw.openocd
        folders: dict[int, Path] = {ids[0]: args.folder}
        failures: dict[int, str] = {}
        if not args.folder:
            folders, failures = hw.openocd.find_backups([m for m in testbed.motes if m.id in ids])
        images = {}
        for id, folder in folders.items():
            try:
                images[id] = backups.load(folder)
            except RackError as error:
                failures[id] = str(error)
        failures |= hw.flash(images)
    for id in ids:
        if id in failures:
            print(f"mote {id}: not restored: {failures[id]}")
        else:
            print(f"mote {id}: restored {len(images[id].data)} bytes from {folders[id]}, verified")
    return int(bool(failures))
