"""Overloading a node's line or its radio, and what its log must show even then."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from desync_hil.checks.support.console import Console
from desync_hil.rack.mote import Mote
from desync_hil.wire import framing
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Firing


def burst(orders: Iterable[Command]) -> bytes:
    """Encode commands to be sent back to back, with tokens that count up from 1."""
    packets = (
        framing.Packet(each.type, bytes([n % 255 + 1]) + each.arguments, sequence=n % 256)
        for n, each in enumerate(orders)
    )
    return b"".join(map(framing.encode, packets))


def hidden_losses(console: Console, mote: Mote) -> Iterator[str]:
    """Each firing that is missing from the log must have left a gap in the counter."""
    skipped, last = 0, None
    for before, message in pairwise(console.log(mote)):
        step = (message.counter - before.counter) % 0x10000
        if not 0 < step < 0x8000:
            yield f"the counter of {mote} went from {before.counter} to {message.counter}"
            return
        skipped += step - 1
        if isinstance(message, Firing):
            if last and not 0 < message.number - last.number <= skipped + 1:
                yield (
                    f"{mote} went from firing {last.number} to {message.number}, while its "
                    f"counter skipped {skipped} messages"
                )
                return
            skipped, last = 0, message
