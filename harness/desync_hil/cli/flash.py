"""desync-hil flash: get every mote running an image."""

import argparse

from desync_hil.cli.rack_options import add_rack_arguments, open_fleet
from desync_hil.errors import InputError, RackError, TooFewNodes
from desync_hil.heartbeat import Heartbeat
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.firmware import image_for, is_preflashed
from desync_hil.testbed import load_testbed

_ASK_THE_DOCTOR = "`desync-hil doctor` says how far each mote gets."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rack_arguments(parser)
    add = parser.add_argument
    add("--firmware", metavar="FILE", help="ELF, binary or Intel HEX (default: the shipped image)")
    add("--force", action="store_true", help="also flash the motes that run it already")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    if is_preflashed(testbed, args.emulate):
        raise InputError(f"{testbed.name} has no flasher; name one under 'flasher' in its file")
    image = image_for([testbed], args.firmware)
    with Heartbeat("flashing"), open_fleet(testbed, args, image) as fleet:
        try:
            bring_up(fleet, args.force)
        except TooFewNodes as error:
            raise RackError(f"{error}\n{_ASK_THE_DOCTOR}") from None
        good, total = len(fleet.usable), len(fleet.motes)
    print(f"{good} of {total} motes run {image.name}, build {image.build_id:08x}")
    if good < total:
        print(_ASK_THE_DOCTOR)
    return int(good < total)
