"""Cases: short exchanges with one node, each of which holds it to a part of the protocol.

An exchange yields a complaint for each thing that goes wrong. A lost frame can spoil a try of
correct firmware too, so an exchange with a complaint is repeated, each time on the next nodes,
until it is clear whether chance explains the bad tries. A case gives one measurement, which counts
the complaints of one try.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from desync_hil.analysis.limits import fails_too_often
from desync_hil.analysis.measurement import Measurement, counted, not_tried
from desync_hil.analysis.moment import Finding, Moment, moment_of
from desync_hil.blame.signs import Suspicion
from desync_hil.checks.support.console import Console, NotTried, Unmet
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.needs import Need, how_to_withdraw
from desync_hil.checks.support.optional_parts import has_extra
from desync_hil.experiment import base_sender
from desync_hil.rack.capabilities import Capability
from desync_hil.wire.messages import Extra

Exchange = Callable[[Console], Iterable[str]]

# No exchange needs more frames than this to arrive, and each may also meet another or a bad line.
_FRAMES = 12
OTHER_LOSS = 0.005


class Case(NamedTuple):
    name: str
    hint: str
    exchange: Exchange
    cites: Sequence[str]
    needs: Sequence[Need]
    once: bool

    def measure(self, context: Context, turn: int) -> Measurement:
        if reason := context.why_not_tried(self.needs):
            return not_tried(self.name, reason)
        hint = self.hint
        extra = next((need for need in self.needs if isinstance(need, Extra)), None)
        if extra:
            hint += f"\n  {how_to_withdraw(extra, context.required)}"
        try:
            found = complaints(context, self.exchange, turn, self.needs, self.once)
        except NotTried as why:
            return not_tried(self.name, why)
        except Suspicion as error:
            where = f"It happened while looking for {self.name}. {hint}"
            raise error.with_text(f"{error}\n  {where}") from None
        return counted(self.name, found, hint, cites=self.cites)


class Cases(list[Case]):
    def add(
        self,
        name: str,
        hint: str,
        *,
        cites: Sequence[str],
        needs: Sequence[Need] = (),
        once: bool = False,
    ) -> Callable[[Exchange], Exchange]:
        """Make a case of an exchange.

        `name` is what its complaints are, `hint` says where to look, and `cites` has the numbers of
        its requirements. One that no chance can spoil is tried only `once`, as a repeat could hide
        a rare fault.
        """

        def register(exchange: Exchange) -> Exchange:
            self.append(Case(name, hint, exchange, cites, needs, once))
            return exchange

        return register

    def check(self, context: Context) -> Iterator[Measurement]:
        """Measure every case, each on the next node, beginning with a random one."""
        first = context.network.rng.randrange(64)
        for done, case in enumerate(self):
            context.progress(f"{done} of {len(self)} cases")
            yield case.measure(context, first + done)

    def check_with_sender(self, context: Context) -> Iterator[Measurement]:
        """Measure cases that send frames to a mote that they have broken, which takes
        `transmit`.
        """
        if context.fleet.capabilities.fault_injector:
            context.attempt(lambda: base_sender.enable(context.network))
        yield from self.check(context)


class Try(NamedTuple):
    complaints: list[str]
    seconds: float
    chance_spoilt: float = 0.0


def chance_spoilt(loss: float) -> float:
    """Return the highest chance that a try of correct firmware goes wrong, if each frame is lost or
    late with the chance `loss`.
    """
    return min(0.9, 1 - (1 - min(loss + OTHER_LOSS, 1)) ** _FRAMES)


def complaints(
    context: Context,
    exchange: Exchange,
    turn: int,
    needs: Sequence[Need] = (),
    once: bool = False,
    same_node: bool = False,
) -> list[str]:
    """Try an exchange until it is clear whether the firmware is at fault.

    Return a typical bad try's complaints, or an empty list if lost frames can explain them all.
    """
    tries: list[Try] = []

    def next_try() -> tuple[bool, float]:
        its_turn = turn if same_node else turn + len(tries)
        tries.append(context.attempt(partial(_try, context, exchange, its_turn, needs)))
        return bool(tries[-1].complaints), tries[-1].chance_spoilt

    is_at_fault = next_try()[0] if once else fails_too_often(next_try)
    if not is_at_fault:
        return []
    failures = [each for each in tries if each.complaints]
    first, *rest = typical(failures).complaints
    if len(failures) < len(tries):
        first = Finding(f"{first} (in {len(failures)} of {len(tries)} tries)", moment_of(first))
    return [first, *rest]


def typical(failures: list[Try]) -> Try:
    """Return the median of the bad tries, as one that a lost frame has spoilt is unlike
    the rest.
    """
    ordered = sorted(failures, key=lambda each: (len(each.complaints), each.seconds))
    return ordered[(len(ordered) - 1) // 2]


def _try(context: Context, exchange: Exchange, turn: int, needs: Sequence[Need]) -> Try:
    console = Console(context, turn, [need for need in needs if isinstance(need, Capability)])
    found: list[str] = []
    began = context.fleet.seconds

    def dated(complaint: str) -> Finding:
        """Give a complaint the moment that the exchange has named, or else the whole try so far."""
        return Finding(complaint, moment_of(complaint) or Moment(began, context.fleet.seconds))

    with console.listening():
        for need in needs:
            if isinstance(need, Extra) and not has_extra(console, need):
                raise NotTried("the firmware does not promise this, and it need not")
        try:
            for complaint in exchange(console):
                found.append(dated(complaint))
        except Unmet as unmet:
            found.append(dated(str(unmet)))
            console.flush(*console.fleet.usable)  # a dead line is not the firmware's fault
    return Try(
        [*map(dated, console.malformed[:1]), *found],
        context.fleet.seconds - began,
        chance_spoilt(console.loss + context.air.busy),
    )
