"""Breaking an emulated mote on purpose, and seeing it boot."""

import contextlib
from collections.abc import Iterator

from desync_hil.checks.support.console import Console, Unmet
from desync_hil.checks.support.promises import NotTried
from desync_hil.emulator import Board, Defect
from desync_hil.wire.messages import Hello, ResetCause


@contextlib.contextmanager
def tampering(console: Console) -> Iterator[Board]:
    """Gives the board of the node under test, which may boot meanwhile. It is mended afterwards."""
    if not (emulated := console.fleet.emulated):
        raise NotTried("only an emulator can reach into a mote")
    node, board = console.node, emulated.emulator.boards[console.node.id]
    counts = node.crashes, node.unasked_boots
    try:
        yield board
    finally:
        board.set_defects(Defect.NONE)
        console.reset(node)
        node.crashes, node.unasked_boots = counts


def boots(console: Console) -> list[Hello]:
    """The announcements of the node under test since clear()."""
    return [each for each in console.sent(console.node, Hello) if not each.token]


def boot(
    console: Console, board: Board, what: str, cause: ResetCause = ResetCause.HARDWARE
) -> Hello:
    console.clear()
    board.reset(cause)
    if not console.wait(lambda: boots(console), 2):
        raise Unmet(f"{console.node} does not announce itself when {what}")
    return boots(console)[0]


def boot_with(console: Console, board: Board, defects: Defect, what: str) -> Hello:
    board.set_defects(defects)
    return boot(console, board, what)
