"""The two update rules, as the base station sees them at work."""

import math
from collections.abc import Iterable

from desync_hil.checks.support.context import Context
from desync_hil.checks.support.cycles import Cycle
from desync_hil.checks.support.limits import counted, most_events
from desync_hil.experiment.measurement import Measurement

HINTS = {
    "desync": "DESYNC moves once a cycle, by α times the way to the midpoint of its two nearest "
    "neighbours: the last fire before its own, and the first one after. With no `prev` it "
    "stays put, and a mix forgets `prev`.",
    "pco": "PCO moves on every fire in its listening interval, by α times the way to T/W after it.",
}

TIE_HINT = (
    "Nodes that are due together stay glued. A fire heard while waiting for the channel "
    "must count as earlier than the node's own."
)

_TIE = 0.004  # seconds between two fires that contended for the channel
_DRIFT = 10e-6  # of a trimmed clock against the base station's


def usable(cycles: Iterable[Cycle]) -> list[Cycle]:
    """The cycles in which the base station heard all that the rule depends on."""
    return [
        cycle
        for cycle in cycles
        if cycle.miscount == 0 and (cycle.knows_prev or cycle.recording.setup.algorithm == "pco")
    ]


def noise_bound(context: Context) -> float:
    """No error in a move is larger: it holds two timing errors' worth, and the rack's delays."""
    return 7 * context.sigma + 0.2e-3


def to_midpoint(cycle: Cycle) -> float:
    if cycle.prev is None or not cycle.between:
        return 0.0
    return (cycle.prev.at + cycle.between[0].at) / 2 - cycle.own.at


def expected_move(cycle: Cycle, alpha: float | None = None) -> float:
    """By default with the α that was asked for."""
    setup = cycle.recording.setup
    alpha = setup.alpha if alpha is None else alpha
    if setup.algorithm == "desync":
        return alpha * to_midpoint(cycle)
    slot = setup.period / setup.nodes
    unmoved = due = cycle.own.at + setup.period
    for fire in cycle.between:
        if due - fire.at < slot:
            due = (1 - alpha) * max(due, fire.at) + alpha * (fire.at + slot)
    return due - unmoved


def pull(context: Context, cycle: Cycle) -> float:
    """The move that α = 1 would give. It is 0 where the move is not α times some such span."""
    setup, bound = cycle.recording.setup, noise_bound(context)
    if cycle.is_late:
        return 0.0
    if setup.algorithm == "desync":
        return to_midpoint(cycle)
    slot = setup.period / setup.nodes
    lefts = [cycle.own.at + setup.period - fire.at for fire in cycle.between]
    near = [left for left in lefts if left < slot + bound]
    return slot - near[0] if len(near) == 1 and bound < near[0] < slot - bound else 0.0


def most_strays(context: Context, cycles: list[Cycle]) -> int:
    """A usable cycle misleads only if its node and the base station each lose another fire."""
    nodes = max((len(cycle.recording.nodes) for cycle in cycles), default=0)
    return most_events(len(cycles), (nodes * context.misfire) ** 2)


def breaks_rule(context: Context, cycle: Cycle, alpha: float | None = None) -> bool:
    """Whether the rule fails to explain the move. 2% of it is allowed for an estimated α.

    A busy channel can make a firing later, but never earlier.
    """
    expected = expected_move(cycle, alpha)
    off = expected - cycle.move if cycle.is_late else abs(expected - cycle.move)
    drift = _DRIFT * cycle.recording.setup.period
    return off > noise_bound(context) + drift + 0.02 * abs(expected)


def are_ties(gaps: list[float]) -> bool:
    """Whether nearly all these wrong firings followed another fire at once."""
    return sum(gap < _TIE for gap in gaps) > max(1, 0.8 * len(gaps))


def rule_breaks(
    context: Context,
    name: str,
    cycles: list[Cycle],
    hint: str,
    alpha: float | None = None,
) -> Measurement:
    """Moves that the rule does not explain, by default with the α that was asked for."""
    if not cycles:
        return Measurement(name, None, high=0, hint="No cycle was heard and logged whole.")
    broken = [cycle for cycle in cycles if breaks_rule(context, cycle, alpha)]
    texts = [
        f"{cycle} moved {cycle.move * 1e3:+.1f} ms, not {expected_move(cycle, alpha) * 1e3:+.1f}"
        for cycle in broken
    ]
    motes = {cycle.own.mote for cycle in broken}
    where = f", and all on mote {min(motes)}" if len(motes) == 1 < len(broken) else ""
    gaps = [each.end.at - each.between[-1].at if each.between else math.inf for each in broken]
    if are_ties(gaps) and alpha is None:
        hint = TIE_HINT
    hint = f"Of {len(cycles)} cycles{where}. {hint}"
    return counted(name, texts, hint, most_strays(context, cycles))
