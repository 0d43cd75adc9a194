"""The parts of the protocol that firmware may do without, unless the user requires them."""

from collections.abc import Iterator, Sequence

from desync_hil.checks.support.console import Console
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.promises import NotTried
from desync_hil.experiment import transmitting
from desync_hil.experiment.measurement import Measurement, not_tried
from desync_hil.wire import commands
from desync_hil.wire.messages import Extra, Extras
from desync_hil.wire.settings import Role

_EXTRAS = {name.lower(): extra for name, extra in Extra.__members__.items()}
PARTS = ("transmit", *_EXTRAS)


def _can_transmit(console: Console) -> bool:
    console.set_up({console.node: console.settings(console.node, Role.BASE)})
    return transmitting.is_known_to(console.network, console.node)


def if_it_transmits(
    context: Context, name: str, measurements: Iterator[Measurement]
) -> Iterator[Measurement]:
    """These measurements, which are yet to be made, or else one that says why they are not."""
    if context.attempt(lambda: _can_transmit(Console(context, 0))):
        yield from measurements
    else:
        yield not_tried(name, "the firmware lacks this command, as it may")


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
        if not (has_extra(console, _EXTRAS[part]) if part in _EXTRAS else _can_transmit(console))
    ]
