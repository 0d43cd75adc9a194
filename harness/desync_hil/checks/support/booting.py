"""Resetting the board under test, perhaps with a chip broken, and seeing it boot."""

from desync_hil.checks.support.console import Console, Unmet
from desync_hil.imote2 import Defect
from desync_hil.rack.capabilities import BreakableBoard
from desync_hil.wire.messages import Hello, ResetCause

#: A restart by the button may wait for its release, but has to be announced within this time.
BUTTON_SECONDS = 1.5


def boots(console: Console) -> list[Hello]:
    """The announcements of the node under test since clear()."""
    return [each for each in console.sent(console.node, Hello) if not each.token]


def boot(
    console: Console, board: BreakableBoard, what: str, cause: ResetCause = ResetCause.HARDWARE
) -> Hello:
    console.clear()
    board.reset(cause)
    if not console.wait(lambda: boots(console), 2):
        raise Unmet(f"{console.node} does not announce itself when {what}")
    return boots(console)[0]


def boot_with(console: Console, board: BreakableBoard, defects: Defect, what: str) -> Hello:
    board.set_defects(defects)
    return boot(console, board, what)
