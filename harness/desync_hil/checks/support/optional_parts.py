"""The parts of the protocol that firmware may do without, unless the user requires them."""

from collections.abc import Iterator, Sequence

from desync_hil.analysis.measurement import Measurement, not_tried
from desync_hil.checks.support.console import Console
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.needs import EXTRAS
from desync_hil.experiment import base_sender
from desync_hil.wire import commands
from desync_hil.wire.messages import Extra, Extras
from desync_hil.wire.settings import Role

PARTS = ("transmit", *EXTRAS)


def _can_transmit(console: Console) -> bool:
    console.set_up({console.node: console.settings(console.node, Role.BASE)})
    return base_sender.is_known_to(console.network, console.node)


def if_it_transmits(
    context: Context, name: str, measurements: Iterator[Measurement]
) -> Iterator[Measurement]:
    """Make these measurements if the firmware has `transmit`, or else yield one that says
    why not.
    """
    if context.attempt(lambda: _can_transmit(Console(context, 0))):
        yield from measurements
    else:
        yield not_tried(name, "the firmware lacks this command, as it may")


def has_extra(console: Console, extra: Extra) -> bool:
    answer = console.ask({console.node: commands.EXTRAS})[console.node]
    return isinstance(answer, Extras) and bool(answer.bits & extra)


def lacking(console: Console, parts: Sequence[str]) -> list[str]:
    def has(part: str) -> bool:
        return has_extra(console, EXTRAS[part]) if part in EXTRAS else _can_transmit(console)

    return [part for part in parts if not has(part)]
