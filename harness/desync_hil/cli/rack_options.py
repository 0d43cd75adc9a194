"""What the commands that open a rack have in common."""

import argparse
import contextlib
import math
from collections.abc import Iterator, Sequence

from desync_hil.errors import InputError
from desync_hil.rack.events import Event
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.lines import Tap
from desync_hil.rack.opening import open_backend
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.testbed import Testbed
from desync_hil.testbed.durations import parse_duration


def add_rack_arguments(parser: argparse.ArgumentParser, *, emulate: bool = True) -> None:
    add = parser.add_argument
    add("testbed", metavar="NAME|PATH", help="testbeds/NAME.yaml, or any file")
    add("--wait", type=seconds, default=0, metavar="TIME", help="for a rack that is in use")
    if emulate:
        add("--emulate", action="store_true", help="rehearse on the testbed's emulated twin")


def seconds(text: str) -> float:
    """Any number of seconds, or a time as --testbed-wait takes it."""
    with contextlib.suppress(ValueError):
        value = float(text)
        if 0 <= value < math.inf:
            return value
    try:
        return parse_duration(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(error) from None


def chosen_ids(testbed: Testbed, wanted: Sequence[int] | None) -> list[int]:
    ids = [mote.id for mote in testbed.motes]
    if unknown := set(wanted or ()) - set(ids):
        raise InputError(f"{testbed.name} has no mote {min(unknown)}; its ids are {ids}")
    return [id for id in ids if not wanted or id in wanted]


def show(event: Event) -> None:
    print(f"mote {event.mote}: {event.step}: {event.detail}", flush=True)


@contextlib.contextmanager
def open_fleet(
    testbed: Testbed, args: argparse.Namespace, image: Image | None, tap: Tap | None = None
) -> Iterator[Fleet]:
    """Open a rack with its motes as they are, and close it afterwards."""
    with interrupt_on_termination():
        backend = open_backend(testbed, emulate=args.emulate, seed=0, wait=args.wait)
        with contextlib.closing(backend):
            if backend.emulated:
                print(f"{testbed.name} is EMULATED", flush=True)
            yield Fleet(testbed, backend, image, show, tap)


def load_emulated(fleet: Fleet, image: Image) -> None:
    """Flash an emulated rack, whose motes start blank, for a command that otherwise only looks."""
    if fleet.backend.emulated:
        fleet.backend.flash({id: image.for_mote(id) for id in fleet.motes})
