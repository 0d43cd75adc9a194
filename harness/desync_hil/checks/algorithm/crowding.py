"""A network gets to fair slots from a crowded start."""

from desync_hil.analysis.cycles import usable_cycles
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support import moves, plain_trials
from desync_hil.checks.support.audit import unconverged_nodes
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials


def check(context: Context) -> list[Measurement]:
    """Check the moves in a crowd, which a short period and a strong coupling bring about by putting
    many firings within a back-off of each other.
    """
    nodes = context.size()
    period = max(0.25, nodes / 64)
    recordings = [
        context.converge(Setup(name, nodes, alpha, period), [context.threshold(0.02, period)])
        for name, alpha, mixes in (("pco", 0.95, 8), ("desync", 0.75, 4))
        for _ in range(mixes)
    ]
    # Once nodes have spread out, there are no more ties to see.
    cycles = [cycle for cycle in usable_cycles(recordings) if cycle.own.number <= 3]
    found = [
        moves.rule_breaks(
            context, "moves against the rule in a crowd", cycles, moves.TIE_HINT, cites=["R3"]
        ),
        unconverged_nodes(recordings, moves.TIE_HINT),
    ]
    plain = PlainTrials(context, "the crowd")
    return [plain.review(each, plain_trials.wrong_moves) for each in found]
