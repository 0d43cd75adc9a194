"""desync-hil emulate: serve a stand-in rack, or act on one that is running."""

import argparse
import json
import logging
import os
import socket
import sys
from collections.abc import Sequence
from functools import partial

from desync_hil.cli.output import output_path
from desync_hil.errors import InputError, RackError

_SLOWEST, _FASTEST = 0.001, 10_000
_PATIENCE = 30
_ACTIONS = """\
actions for --control:
  status MOTE                    power, CPU state, port and counters, as JSON
  power MOTE on|off              switch the mote's supply
  reset MOTE                     pulse its reset line
  unplug MOTE                    make its serial port vanish
  plug MOTE [NAME]               bring the port back, under another name if one is given
  swap MOTE OTHER                exchange two serial cables
  mute MOTE on|off               lose all that the mote sends
  inject MOTE HEX                send bytes to the host
  drop|corrupt|repeat MOTE to-host|to-mote bytes|chunk N
                                 damage the next N bytes, or the Nth chunk from now
  cut|mend SENDER RECEIVER       break or restore a radio link in one direction
  jtag MOTE ok|asleep|dead|hang  a dead chain reads all ones, and so does a sleeping one until
                                 its next reset; a hung adapter never answers
  jtag MOTE gated|no-srst        the chain ignores JTAG during SRST, or SRST is not wired
  break MOTE pmic|radio|crystal|sfd|nothing
                                 break one part of the board, and mend the others
  read-flash MOTE ADDRESS LENGTH print flash contents in hex
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _ACTIONS, argparse.RawDescriptionHelpFormatter
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("testbed", nargs="?", metavar="TESTBED", help="a testbed's name or file")
    what.add_argument(
        "--control", nargs="+", metavar=("SOCKET", "ACTION"), help="act on a running stand-in"
    )
    add = parser.add_argument
    add("--speed", type=float, default=1.0, metavar="X", help="rack seconds a second (default 1)")
    add("--seed", type=int, default=0, metavar="N", help="fixes crystals and ids (default 0)")
    add(
        "--output",
        type=output_path,
        metavar="FILE",
        help="where to write the stand-in's testbed file",
    )
    add("--firmware", metavar="FILE", help="start with this image in flash, not with blank flash")


def run(args: argparse.Namespace) -> int:
    if args.control is None:
        _serve(args)
        return 0
    result = ask(args.control[0], args.control[1:])
    if result is not None:
        print(result if isinstance(result, str) else json.dumps(result, indent=2))
    return 0


def ask(path: str | os.PathLike[str], words: Sequence[str]) -> object:
    """Have the stand-in behind a control socket perform an action; returns its result."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_PATIENCE)
            connection.connect(os.fspath(path))
            connection.sendall(json.dumps(list(words)).encode() + b"\n")
            with connection.makefile("rb") as stream:
                answer = json.loads(stream.readline())
    except (OSError, ValueError) as error:
        raise RackError(
            f"no stand-in rack answers at {path} ({error}); is desync-hil emulate still running?"
        ) from None
    if "error" in answer:
        raise InputError(answer["error"])
    return answer["result"]


def _serve(args: argparse.Namespace) -> None:
    # Imported here, as every power switch starts this command and needs none of them.
    from desync_hil.emulator.standin.service import serve
    from desync_hil.rack.image import load_image
    from desync_hil.results.report.files import is_stream, write_text
    from desync_hil.testbed import load_testbed

    if not _SLOWEST <= args.speed <= _FASTEST:
        raise InputError(f"--speed must be from {_SLOWEST} to {_FASTEST}, not {args.speed:g}")
    testbed = load_testbed(args.testbed)
    images = {}
    if args.firmware is not None:
        image = load_image(args.firmware)
        images = {mote.id: image.for_mote(mote.id).data for mote in testbed.motes}
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    client = [sys.executable, "-m", "desync_hil", "emulate", "--control"]
    output = args.output
    if output and is_stream(output):
        output = partial(write_text, output)
    serve(testbed, images, seed=args.seed, speed=args.speed, output=output, client=client)
