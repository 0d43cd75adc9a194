"""What the node under test passes on as a base station, held to what was sent."""

from collections.abc import Iterator

from desync_hil.checks.support.console import Console, milliseconds, same_span
from desync_hil.wire.messages import Heard


def judge(console: Console, sfds: dict[bytes, int], due: list[bytes], when: str) -> Iterator[str]:
    """Complain if the node has garbled, lost or misdated a frame that it was to pass on.

    `sfds` has each frame that was sent since clear(), with its SFD time at the sender.
    Only those that are `due` must be passed on. The first of them sets the clocks side by side.
    """
    node = console.node
    console.flush(node)
    heard = console.sent(node, Heard)
    if any(each.frame not in sfds or not each.intact for each in heard):
        yield f"{node} passed on a garbled frame when {when}"
    elif [each.frame for each in heard if each.frame in due] != due:
        yield f"{node} passed on {len(heard)} of {len(sfds)} frames when {when}"
    elif not all(
        same_span(
            milliseconds(sfds[due[0]], sfds[each.frame]), milliseconds(heard[0].sfd, each.sfd)
        )
        for each in heard
    ):
        yield f"{node} misdated a frame when {when}"
