"""desync-hil discover: write a testbed file for the motes that are attached."""

import argparse
import sys
from pathlib import Path

from pydantic import ValidationError

from desync_hil.cli.rack_options import seconds
from desync_hil.errors import InputError, RackError
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.physical import discovery
from desync_hil.rack.physical.usb import Usb
from desync_hil.rack.signals import interrupt_on_termination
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
    add("--output", type=Path, metavar="FILE", help="a new file to write (default: print it)")
    add("--flash", action="store_true", help="first flash the shipped firmware, with a backup")
    add("--motelist", metavar="FILE", help="take the ports from `motelist -c` output; - is stdin")
    add("--port", action="append", default=[], help="take this port; may be repeated")
    add("--adapter", metavar="VID:PID", help="the adapters' USB ids, if they are not well known")
    add("--interface", metavar="FILE", help="OpenOCD's file for the adapters")
    add("--remote-bitbang", action="append", default=[], metavar="HOST:PORT", help="an adapter")
    add("--wait", type=seconds, default=0, metavar="SECONDS", help="for motes that are in use")


def run(args: argparse.Namespace) -> int:
    if args.output and args.output.exists():
        raise InputError(f"{args.output} exists; remove it, or choose another --output")
    usb = Usb()
    ports = _ports(args, usb)
    flasher, adapters = _adapters(args, usb)
    if not ports:
        raise RackError(
            "no serial ports found; plug in the debug boards, or name ports with --port. "
            "`pytest --testbed virtual` needs no motes"
        )
    if args.flash and not adapters:
        raise RackError("no JTAG adapters found to --flash with; name their kind with --adapter")
    _tell(f"ports: {len(ports)}; JTAG adapters: {len(adapters)}")
    image = shipped_image() if args.flash else None
    with interrupt_on_termination():
        motes = discovery.pair(ports, adapters, flasher, image, args.wait, _tell)
    if len(motes) < 3:
        cure = "" if adapters else "; with no JTAG adapter, only flashed motes can be found"
        raise RackError(f"found {len(motes)} motes, and a rack needs a base and two nodes{cure}")
    stem = args.output.stem if args.output else ""
    name = stem if stem.strip() and stem.isprintable() else "lab"
    _write(args.output, dump_testbed(Testbed(name=name, flasher=flasher, motes=tuple(motes))))
    _tell(f"found {len(motes)} motes")
    return int(len(motes) < len(adapters))


def _ports(args: argparse.Namespace, usb: Usb) -> list[Port]:
    try:
        ports: list[Port] = [*{identity(parse_endpoint(p)): p for p in args.port}.values()]
    except ValueError as error:
        raise InputError(f"--port: {error}") from None
    if args.motelist is None:
        return ports or discovery.attached_ports(usb)
    is_piped = args.motelist == "-"
    listing = sys.stdin.buffer.read() if is_piped else read_bytes(Path(args.motelist), 1 << 20)
    return list(dict.fromkeys(ports + discovery.listed_ports(decode(listing), usb)))


def _adapters(args: argparse.Namespace, usb: Usb) -> tuple[Flasher, list[Jtag]]:
    if args.remote_bitbang:
        try:
            unique = {parse_address(text): text for text in args.remote_bitbang}
        except ValueError as error:
            raise InputError(f"--remote-bitbang: {error}") from None
        return OpenOcdFlasher(), [Jtag(remote_bitbang=text) for text in unique.values()]
    wanted = [args.adapter.lower()] if args.adapter else list(discovery.INTERFACES)
    found = discovery.attached_adapters(usb, wanted)
    if not found:
        return NoFlasher(), []
    kinds = sorted({ids for ids, _ in found})
    if len(kinds) > 1:
        raise InputError(f"a rack has one kind of adapter; choose --adapter {' or '.join(kinds)}")
    interface = args.interface or discovery.INTERFACES.get(kinds[0])
    if interface and args.interface and Path(interface).is_file():
        interface = str(Path(interface).absolute())  # the testbed file may be written elsewhere
    try:
        return OpenOcdFlasher(interface=interface or ""), [jtag for _, jtag in found]
    except ValidationError:
        raise InputError(f"give OpenOCD's file for {kinds[0]} with --interface") from None


def _write(path: Path | None, text: str) -> None:
    if path is None:
        print(_HEADING + text, end="")
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(_HEADING + text)
    except OSError as error:
        print(_HEADING + text, end="")
        raise InputError(f"cannot write {path} ({error.strerror}); its text is above") from None


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
