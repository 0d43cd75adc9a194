"""Reports are true: each is the k in the node's own log, on time, by serial and by radio."""

from collections.abc import Iterable

from desync_hil.checks import rules
from desync_hil.checks.context import Context
from desync_hil.checks.cycles import Cycle, cycles_of
from desync_hil.checks.limits import counted, most_events
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.recording import NodeLog, Recording
from desync_hil.experiment.setup import Setup
from desync_hil.model import ALGORITHMS
from desync_hil.model.cell import GOOD_RUN

_PERIOD = 0.5
_THRESHOLDS = (0.003, 0.01, 0.03, 0.1)
_MIXES = 3
_COLLISIONS = 0.01  # the share of radio reports that may meet another frame

_Case = tuple[Recording, int, NodeLog, int]  # and the mote, and the threshold's index


def check(context: Context) -> list[Measurement]:
    least = context.threshold(_THRESHOLDS[0], _PERIOD)
    thresholds = sorted({max(least, each) for each in _THRESHOLDS})
    recordings = [
        context.converge(Setup(algorithm, context.size(5), 0.55, _PERIOD), thresholds)
        for algorithm in ALGORITHMS
        for _ in range(_MIXES)
    ]
    cases = [case for case in _cases(recordings) if case[2].is_whole]
    early, unsent, unheard, different = [], [], [], []
    for case in cases:
        recording, _, log, index = case
        k, by_radio = log.reports.get(index), log.radio_reports.get(index)
        if k is None and by_radio is not None:
            unsent.append(_name(case))
        elif k is not None and by_radio is None and recording.base_is_whole:
            unheard.append(_name(case))
        elif k is not None and by_radio not in (k, None):
            different.append(f"{_name(case)}: {k} by serial, {by_radio} by radio")
        logged = recording.k_from_log(case[1], index)
        if k is not None and logged == k and log.reported_after[index] != k + GOOD_RUN - 1:
            run = log.reported_after[index] - k + 1
            early.append(f"{_name(case)} reported after {run} good firings")

    cycles = [cycle for cycle in cycles_of(recordings) if cycle.miscount is not None]
    return [
        _false_gaps(context, cycles),
        counted("reports after more or fewer than ten good firings", early, _TEN),
        untrue_reports(recordings),
        *missing_reports(recordings),
        counted("reports by radio alone", unsent, "A node must report over serial too."),
        counted(
            "reports not heard by radio",
            unheard,
            f"Of {len(cases)}. A node must broadcast each report, in its own slot.",
            most_events(len(cases), context.misfire + _COLLISIONS),
        ),
        counted("reports that differ by radio", different, "Both copies must hold the same k."),
        counted(
            "cycles with other frames taken for fires",
            [str(cycle) for cycle in cycles if (cycle.miscount or 0) > 0],
            "Only fire messages count as fires; reports do not.",
            most_events(len(cycles), context.size(5) * context.misfire),
        ),
    ]


_TEN = "k is the first firing of the first run of ten good ones, reported right after the tenth."


def _false_gaps(context: Context, cycles: list[Cycle]) -> Measurement:
    """k is only as true as the gaps in the log that it rests on."""
    false, known = [], [cycle for cycle in cycles if cycle.knows_prev]
    for cycle in known:
        assert cycle.own.logged
        setup = cycle.recording.setup
        logged = cycle.recording.gap_error(cycle.own.mote, cycle.own.logged)
        if logged is None or cycle.prev is None:
            agree = logged is None and cycle.prev is None
        else:
            heard = cycle.own.at - cycle.prev.at - setup.period / setup.nodes
            agree = abs(logged - heard) <= rules.noise_bound(context)
        false += [] if agree else [f"mote {cycle.own.mote}'s firing {cycle.own.number} in {setup}"]
    hint = "The log's `own` and `prev` must be the true times, and a mix must forget `prev`."
    name = "logged gaps that the base station did not hear"
    return counted(name, false, hint, rules.most_strays(context, known))


def untrue_reports(recordings: Iterable[Recording], hint: str = _TEN) -> Measurement:
    untrue = [
        f"{_name(case)} reported k = {log.reports[index]}, but its log gives "
        f"{recording.k_from_log(mote, index) or 'none yet'}"
        for case in _cases(recordings)
        for recording, mote, log, index in [case]
        if recording.contradicts_log(mote, index)
    ]
    return counted("reports that contradict the node's log", untrue, hint)


def missing_reports(recordings: Iterable[Recording], hint: str = "") -> list[Measurement]:
    """`hint` is for nodes that never converged."""
    silent, unsettled = [], []
    for case in _cases(recordings):
        recording, mote, log, index = case
        if log.k(index) is None and recording.k_from_log(mote, index):
            silent.append(_name(case))
        elif log.k(index) is None:
            unsettled.append(f"{_name(case)}, in {log.count} firings")
    return [
        counted("nodes that converged but never reported", silent, "No report is being sent."),
        counted("nodes that never converged", unsettled, hint or "The model's deadline passed."),
    ]


def _cases(recordings: Iterable[Recording]) -> list[_Case]:
    return [
        (recording, mote, log, index)
        for recording in recordings
        for mote, log in recording.nodes.items()
        for index in range(len(recording.thresholds))
    ]


def _name(case: _Case) -> str:
    recording, mote, _, index = case
    return f"mote {mote} in {recording.setup.cell(recording.thresholds[index])}"
