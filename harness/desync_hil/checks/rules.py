"""The two update rules, as the base station sees them at work."""

from collections.abc import Iterable

from desync_hil.checks.context import Context
from desync_hil.checks.cycles import Cycle
from desync_hil.checks.limits import counted, most_events
from desync_hil.experiment.measurement import Measurement

HINTS = {
    "desync": "DESYNC moves by α times the way to the midpoint of its two nearest neighbours: "
    "the last fire before its own, and the first one after. With no `prev` it stays put, and "
    "a mix forgets `prev`.",
    "pco": "PCO moves on every fire in its listening interval, by α times the way to T/W after it.",
}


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


def most_strays(context: Context, cycles: list[Cycle]) -> int:
    """A usable cycle misleads only if its node and the base station each lose another fire."""
    nodes = max((cycle.recording.setup.nodes for cycle in cycles), default=0)
    return most_events(len(cycles), (nodes * context.misfire) ** 2)


def rule_breaks(
    context: Context,
    name: str,
    cycles: list[Cycle],
    hint: str,
    alpha: float | None = None,
) -> Measurement:
    """Moves that the rule does not explain. 2% of a move is allowed for an estimated α.

    A busy channel can make a firing later, but never earlier.
    """
    if not cycles:
        return Measurement(name, None, high=0, hint="No cycle was heard and logged whole.")
    breaks = [
        f"{cycle} moved {cycle.move * 1e3:+.1f} ms, not {expected * 1e3:+.1f}"
        for cycle in cycles
        for expected in [expected_move(cycle, alpha)]
        for off in [expected - cycle.move if cycle.is_late else abs(expected - cycle.move)]
        if off > noise_bound(context) + 0.02 * abs(expected)
    ]
    return counted(name, breaks, f"Of {len(cycles)} cycles. {hint}", most_strays(context, cycles))
