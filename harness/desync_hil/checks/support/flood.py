"""What a node's log must show even when its line or its radio is overloaded."""

import contextlib
from collections.abc import Iterator
from itertools import pairwise

from desync_hil.checks.support.console import Console
from desync_hil.rack.mote import Mote
from desync_hil.wire.messages import Firing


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


@contextlib.contextmanager
def overloading(mote: Mote) -> Iterator[None]:
    """The messages that a flood costs do not count against the mote's line."""
    lost = mote.tally["lost"]
    try:
        yield
    finally:
        mote.tally["lost"] = lost
