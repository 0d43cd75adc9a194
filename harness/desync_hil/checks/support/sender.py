"""Frames of any kind, sent with the optional `transmit` command."""

from typing import Any

from desync_hil.checks.support.console import Console, Unmet
from desync_hil.rack.mote import Mote
from desync_hil.wire import air, commands
from desync_hil.wire.messages import Transmitted

BYTE_SECONDS = 32e-6
_LONGEST_FRAME_SECONDS = 5e-3  # with the turnaround and the preamble


def message(console: Console, kind: int, payload: bytes) -> bytes:
    """The frame of an active message from the base station."""
    return air.active_message(kind, payload, source=console.base.id)


def fire(console: Console, trial: int) -> bytes:
    """Return the frame of a fire in `trial`. Give the running one, as a node may ignore others."""
    return message(console, air.FIRE, bytes([trial & 0xFF, 1]))


def begin(console: Console, sender: Mote, frame: bytes, **options: Any) -> int:
    """Start sending, with the options of `commands.transmit`. Returns the order's number."""
    number = console.network.next_number()
    console.do(sender, commands.transmit(number, frame, **options))
    return number


def ends(console: Console, sender: Mote, number: int) -> list[Transmitted]:
    return [each for each in console.sent(sender, Transmitted) if each.number == number]


def finish(console: Console, sender: Mote, number: int, seconds: float) -> Transmitted:
    if not console.wait(lambda: ends(console, sender, number), seconds):
        raise Unmet(f"{sender} sent no `transmitted` for a `transmit`")
    return ends(console, sender, number)[0]


def send(console: Console, sender: Mote, frame: bytes, **options: Any) -> Transmitted:
    """Send, and wait until the last frame is off the air."""
    seconds = options.get("count", 1) * (_LONGEST_FRAME_SECONDS + options.get("gap_us", 0) / 1e6)
    return finish(console, sender, begin(console, sender, frame, **options), seconds)
