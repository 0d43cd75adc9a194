"""Holds the moves that the base station saw to the update rule."""

import math
from collections.abc import Sequence

from desync_hil.analysis.cycles import Cycle
from desync_hil.analysis.limits import most_events, move_error_bound
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.checks.support.context import Context

TIE_HINT = (
    "Nodes that are due together stay glued. A fire heard while waiting for the channel "
    "must count as earlier than the node's own."
)

_TIE_SECONDS = 0.004  # between two fires that contended for the channel
_DRIFT = 10e-6  # of a trimmed clock against the base station's


def most_strays(context: Context, cycles: list[Cycle]) -> int:
    """Return how many of these cycles may break the rule by chance.

    A usable cycle misleads only if its node and the base station each lose another fire.
    """
    nodes = max((len(cycle.recording.nodes) for cycle in cycles), default=0)
    loss = context.loss_in(cycle.recording for cycle in cycles)
    return most_events(len(cycles), (nodes * loss) ** 2)


def breaks_rule(context: Context, cycle: Cycle, alpha: float | None = None) -> bool:
    """Whether the rule fails to explain the move. 2% of it is allowed for an estimated α.

    A busy channel can make a firing later, but never earlier.
    """
    expected = cycle.expected_move(alpha)
    off = expected - cycle.move if cycle.is_late else abs(expected - cycle.move)
    drift = _DRIFT * cycle.setup.period
    return off > move_error_bound(context.sigma) + drift + 0.02 * abs(expected)


def are_ties(gaps: list[float]) -> bool:
    """Whether nearly all these wrong firings followed another fire at once."""
    return sum(gap < _TIE_SECONDS for gap in gaps) > max(1, 0.8 * len(gaps))


def rule_breaks(
    context: Context,
    name: str,
    cycles: list[Cycle],
    hint: str,
    alpha: float | None = None,
    *,
    cites: Sequence[str],
) -> Measurement:
    """Moves that the rule does not explain, by default with the α that was asked for."""
    if not cycles:
        return Measurement(
            name,
            None,
            high=0,
            detail="no cycle was heard and logged whole",
            requirements=tuple(cites),
        )
    broken = [cycle for cycle in cycles if breaks_rule(context, cycle, alpha)]
    texts = [
        cycle.finding(
            f" moved {cycle.move * 1e3:+.1f} ms, not {cycle.expected_move(alpha) * 1e3:+.1f}"
        )
        for cycle in broken
    ]
    motes = {cycle.own.mote for cycle in broken}
    where = f", and all on mote {min(motes)}" if len(motes) == 1 and len(broken) > 1 else ""
    gaps = [each.end.at - each.between[-1].at if each.between else math.inf for each in broken]
    if are_ties(gaps) and alpha is None:
        hint, cites = TIE_HINT, ["R3"]
    hint = f"Of {len(cycles)} cycles{where}. {hint}"
    return counted(name, texts, hint, most_strays(context, cycles), cites=cites)
