"""A mote must hear the next frame, whatever it was told in the middle of the last one."""

from collections.abc import Callable, Iterator

from desync_hil.checks.support import sender
from desync_hil.checks.support.console import Console, milliseconds, same_span
from desync_hil.wire import air

_ROUNDS = 20  # so that a moment which is hit one time in three still spoils two of them


def _probe(console: Console) -> tuple[int, int] | None:
    """Send a probe, and return its SFD times at the base station and at the node under test.

    Return None unless the node has heard it intact, and just once.
    """
    number = console.network.next_number()
    frame = sender.message(console, air.PROBE, number.to_bytes(2))
    sent = sender.send(console, console.base, frame)
    console.flush(console.node)
    stamps = console.stamps(console.node, number)
    return (sent.first_sfd, stamps[0].sfd) if len(stamps) == 1 else None


def hears_after(console: Console, upset: Callable[[], object], what: str) -> Iterator[str]:
    spoilt = 0
    for _ in range(_ROUNDS):
        console.clear()
        before = _probe(console)
        upset()
        after = _probe(console)
        if not after:
            spoilt += 1
        elif before:
            sent, heard = milliseconds(before[0], after[0]), milliseconds(before[1], after[1])
            if not same_span(sent, heard):
                spoilt += 1
    if spoilt > 1:
        yield f"{console.node} lost or misdated the next frame {spoilt} times in {_ROUNDS} {what}"


def in_mid_frame(console: Console, act: Callable[[], object]) -> None:
    """Act so that a short command is likely to arrive during the last of two long frames."""
    number = sender.begin(console, console.base, b"\x55" * 125, count=2, gap_us=20_000)
    console.pause(console.rng.uniform(0.0205, 0.024))
    act()
    sender.finish(console, console.base, number, 0.05)
