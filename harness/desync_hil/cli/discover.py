"""desync-hil discover: write a testbed file for the motes that are attached."""

import argparse
import os
import sys
from pathlib import Path

from desync_hil.cli.output import output_path, print_file
from desync_hil.cli.rack_options import seconds
from desync_hil.errors import InputError, RackError
from desync_hil.heartbeat import Heartbeat
from desync_hil.plural import plural
from desync_hil.rack.physical import discovery
from desync_hil.rack.physical.flashing import adapters
from desync_hil.rack.physical.pairing import Voice, pair
from desync_hil.rack.physical.usb import Usb, UsbDevice
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.results.report.files import is_stream, write_text
from desync_hil.testbed import (
    Flasher,
    Jtag,
    NoFlasher,
    OpenOcdFlasher,
    Port,
    Testbed,
    dump_testbed,
)
from desync_hil.testbed.endpoints import identity, parse_address, parse_endpoint
from desync_hil.testbed.source import decode, read_bytes

_HEADING = "# Written by desync-hil discover. Ids and roles are yours to change.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--output", type=output_path, metavar="FILE", help="a new file to write (default: print it)"
    )
    add("--flash", action="store_true", help="first flash the shipped firmware, with a backup")
    add("--motelist", metavar="FILE", help="take the ports from `motelist -c` output; - is stdin")
    add("--port", action="append", default=[], help="take this port; may be repeated")
    add(
        "--adapter",
        action="append",
        default=[],
        metavar="NAME",
        help="take the adapters with this VID:PID, product string, serial or USB path; "
        "may be repeated (default: the well-known ones)",
    )
    add("--interface", metavar="FILE", help="OpenOCD's file for the adapters")
    add("--remote-bitbang", action="append", default=[], metavar="HOST:PORT", help="an adapter")
    add(
        "--speed-khz",
        type=_speed,
        default=OpenOcdFlasher().speed_khz,
        metavar="N",
        help="the JTAG clock, which also goes into the file (default: %(default)s)",
    )
    add("--wait", type=seconds, default=0, metavar="TIME", help="for motes that are in use")


def _speed(text: str) -> int:
    try:
        return OpenOcdFlasher(speed_khz=int(text)).speed_khz
    except ValueError:
        raise argparse.ArgumentTypeError("give a whole number from 1 to 100000") from None


def run(args: argparse.Namespace) -> int:
    is_file = args.output is not None and not is_stream(args.output)
    if is_file and args.output.exists():
        raise InputError(f"{args.output} exists; remove it, or choose another --output")
    for option, texts in (("--port", args.port), ("--remote-bitbang", args.remote_bitbang)):
        for text in texts:
            _nameable(option, text)
    usb = Usb()
    devices = [] if args.remote_bitbang else adapters.choose(usb.devices(), args.adapter)
    ports = _ports(args, usb, devices)
    flasher, jtags = _flasher(args, usb, devices)
    if not ports:
        raise RackError(
            "no serial ports found; plug in the debug boards, or name ports with --port. "
            "`pytest --testbed virtual` needs no motes"
        )
    if args.flash and not jtags:
        raise RackError("no JTAG adapters found to --flash with; name their kind with --adapter")
    _tell(f"ports: {len(ports)}; JTAG adapters: {len(jtags)}")
    with Heartbeat("opening the ports") as heartbeat, interrupt_on_termination():

        def doing(text: str) -> None:
            heartbeat.doing = text

        motes, all_work = pair(ports, jtags, flasher, args.flash, args.wait, Voice(_tell, doing))
    if not motes:
        cure = "" if jtags else "; with no JTAG adapter, only flashed motes can be found"
        raise RackError(f"found no motes{cure}")
    stem = args.output.stem if is_file else ""
    name = stem if stem.strip() and stem.isprintable() else "lab"
    _write(args.output, dump_testbed(Testbed(name=name, flasher=flasher, motes=tuple(motes))))
    _tell(f"found {plural(len(motes), 'mote')}")
    return int(not all_work)


def _ports(args: argparse.Namespace, usb: Usb, devices: list[UsbDevice]) -> list[Port]:
    try:
        ports: list[Port] = [*{identity(parse_endpoint(p)): p for p in args.port}.values()]
    except ValueError as error:
        raise InputError(f"--port: {error}") from None
    if args.motelist is None:
        return ports or discovery.attached_ports(usb, devices)
    is_piped = args.motelist == "-"
    listing = sys.stdin.buffer.read() if is_piped else read_bytes(Path(args.motelist), 1 << 20)
    return list(dict.fromkeys(ports + discovery.listed_ports(decode(listing), usb, devices, _tell)))


def _flasher(
    args: argparse.Namespace, usb: Usb, devices: list[UsbDevice]
) -> tuple[Flasher, list[Jtag]]:
    if args.remote_bitbang:
        try:
            unique = {parse_address(text): text for text in args.remote_bitbang}
        except ValueError as error:
            raise InputError(f"--remote-bitbang: {error}") from None
        flasher = OpenOcdFlasher(speed_khz=args.speed_khz)
        return flasher, [Jtag(remote_bitbang=text) for text in unique.values()]
    if not devices:
        return NoFlasher(), []
    interface = args.interface or adapters.interface_of(devices[0])
    if not interface:
        raise InputError(f"give OpenOCD's file for {devices[0].ids} with --interface")
    if args.interface and os.path.isfile(interface):  # noqa: PTH113 (Path's raises on long names)
        interface = str(Path(interface).absolute())  # the testbed file may be written elsewhere
    flasher = OpenOcdFlasher(
        interface=_nameable("--interface", interface), speed_khz=args.speed_khz
    )
    return flasher, discovery.jtags(usb, devices)


def _nameable(option: str, text: str) -> str:
    """Refuse a name that a testbed file cannot hold, before any mote has been flashed."""
    if not (text.strip() and text.isprintable()):
        raise InputError(f"{option}: a testbed file cannot hold {text!a}; use a plainer name")
    return text


def _write(path: Path | None, text: str) -> None:
    if path is None:
        print_file(_HEADING + text)
        return
    if is_stream(path):
        write_text(path, _HEADING + text)
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(_HEADING + text)
    except OSError as error:
        print_file(_HEADING + text)
        raise InputError(f"cannot write {path} ({error.strerror}); its text is above") from None


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
