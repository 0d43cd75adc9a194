"""Proof that motes work as usual, after something that might have upset them."""

from collections.abc import Iterable, Iterator

from desync_hil.analysis.cycles import cycles_of, usable_cycles
from desync_hil.analysis.limits import most_events
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support import audit, moves, plain_trials
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.model import ALGORITHMS
from desync_hil.model.cell import GOOD_RUN

_PERIOD_SECONDS = 0.2
_THRESHOLD = 0.2
_COLLISIONS = 0.01  # the share of frames that may meet another


def normal_work(context: Context, after: str, hint: str, turns: Iterable[int]) -> Measurement:
    """A short trial on each turn's four nodes: they fire, hear, move and report as they should."""
    size = context.size(4)
    recordings = [
        context.record(
            Setup(ALGORITHMS[turn % 2], size, 0.6, _PERIOD_SECONDS),
            GOOD_RUN + 4,
            [_THRESHOLD],
            turn,
        )
        for turn in turns
    ]
    faults, breaks = _faults(context, recordings)
    name = f"faults in normal work after {after}"
    if breaks.verdict != "pass" and breaks.requirements:  # it has found a cause that needs no upset
        return counted(name, faults, breaks.hint, cites=breaks.requirements)
    found = counted(name, faults, hint, cites=["A6"])
    return PlainTrials(context, after).review(found, _plain_fault)


def _faults(context: Context, recordings: list[Recording]) -> tuple[list[str], Measurement]:
    """Return what went wrong in these trials, and the measurement of their moves."""
    faults = [
        each.detail
        for each in (audit.untrue_reports(recordings), audit.silent_nodes(recordings))
        if each.value
    ]
    breaks = moves.rule_breaks(context, "moves", usable_cycles(recordings), "", cites=())
    if breaks.verdict != "pass":
        faults.append(breaks.detail or breaks.hint)
    if all(each.base_is_whole for each in recordings):
        faults += _lost_fires(context, recordings)
    return faults, breaks


def _plain_fault(context: Context, recordings: list[Recording]) -> Measurement:
    for judge in (plain_trials.wrong_moves, plain_trials.untrue_reports, plain_trials.silent_nodes):
        found = judge(context, recordings)
        if found.verdict != "pass":
            return found
    hint = "Look at how fires are sent and received."
    return counted("faults", _faults(context, recordings)[0], hint, cites=["F1"])


def _lost_fires(context: Context, recordings: list[Recording]) -> Iterator[str]:
    logs = [(mote, log) for each in recordings for mote, log in each.nodes.items()]
    cycles = cycles_of(recordings)
    for mote, log in logs:
        loss = context.worst_loss([mote]) + _COLLISIONS
        # The last fires may still have been on their way from the base station.
        if log.count - len(log.heard) > 3 + most_events(log.count, loss):
            yield f"only {len(log.heard)} of mote {mote}'s {log.count} fires were heard"
        own = [cycle for cycle in cycles if cycle.own.mote == mote]
        if len(own) > GOOD_RUN and all(cycle.miscount for cycle in own):
            yield f"mote {mote} no longer hears the fires that the base station does"
