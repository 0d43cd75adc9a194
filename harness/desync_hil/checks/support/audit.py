"""Holds reports to the node's own log, and tells from the wrong ones what went wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from desync_hil.checks.support.context import Context
from desync_hil.checks.support.cycles import fires_of
from desync_hil.checks.support.limits import counted, most_events
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.recording import NodeLog, Recording
from desync_hil.model.cell import GOOD_RUN
from desync_hil.wire import ticks
from desync_hil.wire.settings import THRESHOLD_ONE

TEN = "k is the first firing of the first run of ten good ones, reported right after the tenth."

_COLLISIONS = 0.01  # the share of radio reports that may meet another frame
_ROUNDING = 4 / ticks.TICKS_PER_SECOND  # firmware rounds T/W and b·T to ticks in its own way


@dataclass(frozen=True)
class Case:
    """One node at one threshold of one trial."""

    recording: Recording
    mote: int
    index: int

    @property
    def log(self) -> NodeLog:
        return self.recording.nodes[self.mote]

    @property
    def k(self) -> int | None:
        """As it was reported over serial."""
        return self.log.reports.get(self.index)

    @cached_property
    def maybe_good(self) -> set[int]:
        return self._within(_ROUNDING)

    @cached_property
    def surely_good(self) -> set[int]:
        return self._within(-_ROUNDING)

    @cached_property
    def latest_k(self) -> int | None:
        """k by the log, if every firing that rounding could make bad is bad."""
        return first_run(self.surely_good)

    @property
    def is_untrue(self) -> bool:
        if self.k is None or not self.log.is_whole:
            return False
        is_first = self.latest_k is None or self.k <= self.latest_k
        return not (is_first and _is_run(self.maybe_good, self.k))

    def is_overdue(self, k: int) -> bool:
        """A report follows its firing, so the next firing shows that it should have come."""
        return self.log.is_whole and k + GOOD_RUN <= self.log.count

    def _within(self, slack: float) -> set[int]:
        recording = self.recording
        fraction = round(recording.thresholds[self.index] * THRESHOLD_ONE) / THRESHOLD_ONE
        limit = fraction * recording.setup.period + slack
        errors = ((each.number, recording.gap_error(self.mote, each)) for each in self.log.firings)
        return {number for number, error in errors if error is not None and abs(error) <= limit}

    def __str__(self) -> str:
        cell = self.recording.setup.cell(self.recording.thresholds[self.index])
        return f"mote {self.mote} in {cell}"


def _is_run(good: set[int], first: int) -> bool:
    return good.issuperset(range(first, first + GOOD_RUN))


def first_run(good: set[int]) -> int | None:
    """k, given the numbers of the good firings."""
    return min((k for k in good if _is_run(good, k)), default=None)


def cases_of(recordings: Iterable[Recording]) -> list[Case]:
    return [
        Case(recording, mote, index)
        for recording in recordings
        for mote in recording.nodes
        for index in range(len(recording.thresholds))
    ]


def untrue_reports(recordings: Iterable[Recording], hint: str = "") -> Measurement:
    """Without a `hint`, it gives the mistake that explains them."""
    cases = cases_of(recordings)
    untrue = [case for case in cases if case.is_untrue]
    texts = [
        f"{case} reported k = {case.k}, but its log gives {case.latest_k or 'none yet'}"
        for case in untrue
    ]
    name = "reports that contradict the node's log"
    return counted(name, texts, hint or f"{_mistake(untrue, cases)} {TEN}".lstrip())


def _mistake(untrue: list[Case], cases: list[Case]) -> str:
    def after(case: Case) -> int:
        return case.log.reported_after[case.index]

    def is_on_time(case: Case) -> bool:
        return _is_run(case.maybe_good, after(case) - GOOD_RUN + 1)

    def is_of_broken_run(case: Case) -> bool:
        k = case.k or 0
        return is_on_time(case) and k in case.maybe_good and k - 1 not in case.surely_good

    def is_off_alike(case: Case) -> bool:
        return is_on_time(case) and len({after(c) - (c.k or 0) for c in untrue}) == 1

    def is_of_earlier_trial(case: Case) -> bool:
        same = [c for c in cases if (c.mote, c.index) == (case.mote, case.index)]
        earlier = same[: [c is case for c in same].index(True)]
        return case.k in [c.k for c in earlier]

    def counts_across_bad_firings(case: Case) -> bool:
        return sum(number <= after(case) for number in case.maybe_good) == GOOD_RUN

    def is_only_misjudged(case: Case) -> bool:
        return case.k == after(case) - GOOD_RUN + 1

    mistakes: list[tuple[Callable[[Case], bool], str]] = [
        (is_of_broken_run, "k is stale: it is the start of a run that a bad firing broke."),
        (is_off_alike, "The reports come on time, so k is worked out wrongly from the count."),
        (counts_across_bad_firings, "A bad firing does not start the count of good ones afresh."),
        (is_only_misjudged, "The node takes other firings for good than |gap − T/W| ≤ b·T does."),
        (is_of_earlier_trial, "k is stale: it is left over from an earlier trial."),
    ]
    fitting = (text for fits, text in mistakes if sum(map(fits, untrue)) > 0.9 * len(untrue))
    return next(fitting, "")


def silent_nodes(recordings: Iterable[Recording]) -> Measurement:
    silent = [
        str(case)
        for case in cases_of(recordings)
        if case.log.k(case.index) is None and case.latest_k and case.is_overdue(case.latest_k)
    ]
    hint = f"No report is sent, or the node takes good firings for bad ones. {TEN}"
    return counted("nodes that converged but never reported", silent, hint)


def unheard_reports(context: Context, recordings: Iterable[Recording]) -> Measurement:
    """A report is due once the base station has heard the node's next fire."""
    due = [
        case
        for recording in recordings
        if recording.base_is_whole
        for latest in [{fire.mote: fire.number for fire in fires_of(recording)}]
        for case in cases_of([recording])
        if case.k is not None and case.k + GOOD_RUN <= latest.get(case.mote, 0)
    ]
    return counted(
        "reports not heard by radio",
        [str(case) for case in due if case.index not in case.log.radio_reports],
        f"Of {len(due)}. A node must broadcast each report, in its own slot.",
        most_events(len(due), context.misfire + _COLLISIONS),
    )


def missing_reports(recordings: Iterable[Recording], hint: str = "") -> list[Measurement]:
    """For trials that ran to their deadline. `hint` is for nodes that never converged."""
    recordings = list(recordings)
    unsettled = [
        f"{case}, in {case.log.count} firings"
        for case in cases_of(recordings)
        if case.log.k(case.index) is None and not case.latest_k
    ]
    return [
        silent_nodes(recordings),
        counted("nodes that never converged", unsettled, hint or "The model's deadline passed."),
    ]
