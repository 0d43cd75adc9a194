"""The parts of the protocol that firmware may do without, unless the user requires them."""

from collections.abc import Sequence

from desync_hil.checks.support.console import Console
from desync_hil.checks.support.promises import NotTried
from desync_hil.wire import commands
from desync_hil.wire.messages import Extra, Extras, Status
from desync_hil.wire.settings import Role

_EXTRAS = {name.lower(): extra for name, extra in Extra.__members__.items()}
PARTS = ("transmit", *_EXTRAS)


def can_transmit(console: Console) -> bool:
    console.set_up({console.node: console.settings(console.node, Role.BASE)})
    nothing = commands.transmit(console.network.next_number(), b"", count=0)
    return console.status(console.node, nothing) != Status.UNKNOWN_COMMAND


def has_extra(console: Console, extra: Extra) -> bool:
    answer = console.ask({console.node: commands.EXTRAS})[console.node]
    return isinstance(answer, Extras) and bool(answer.bits & extra)


def require_extra(console: Console, extra: Extra) -> None:
    if not has_extra(console, extra):
        raise NotTried("the firmware does not promise this, and it need not")


def lacking(console: Console, parts: Sequence[str]) -> list[str]:
    return [
        part
        for part in parts
        if not (has_extra(console, _EXTRAS[part]) if part in _EXTRAS else can_transmit(console))
    ]
