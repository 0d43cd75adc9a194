"""The one judge of k: the first firing of the first run of ten good ones.

Firmware rounds T/W and b·T to ticks in its own way, so a gap that lies on the threshold may count
as good or as bad, and each such gap may go its own way. A report is therefore true if its ten
firings *may* be good, and no earlier ten are *surely* good.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from desync_hil.analysis.recording import NodeLog, Recording
from desync_hil.model.cell import GOOD_RUN, Cell
from desync_hil.wire import ticks
from desync_hil.wire.settings import THRESHOLD_ONE

DEFINITION = (
    "k is the first firing of the first run of ten good ones, reported right after the tenth."
)

_ROUNDING_SECONDS = 4 / ticks.TICKS_PER_SECOND
_LONGEST_CYCLE = 1.7  # periods; an update seldom stretches a cycle so far, and a lost fire does


def first_run(good: set[int]) -> int | None:
    """Return k, given the numbers of the good firings, or None if no ten of them are in a row."""
    return next((k for k in sorted(good) if _is_run(good, k)), None)


def _is_run(good: set[int], first: int) -> bool:
    return good.issuperset(range(first, first + GOOD_RUN))


@dataclass(frozen=True)
class Convergence:
    """One node at one threshold of one trial: what it reported, and what its log shows."""

    recording: Recording
    mote: int
    index: int  # of the threshold

    @property
    def log(self) -> NodeLog:
        return self.recording.nodes[self.mote]

    @property
    def k(self) -> int | None:
        """The k that the node reported over serial, if it did."""
        return self.log.reports.get(self.index)

    @property
    def reported_after(self) -> int:
        """The number of the firing that the report followed."""
        return self.log.reported_after[self.index]

    @cached_property
    def maybe_good(self) -> set[int]:
        return self._within(_ROUNDING_SECONDS)

    @cached_property
    def surely_good(self) -> set[int]:
        return self._within(-_ROUNDING_SECONDS)

    @property
    def logged_k(self) -> int | None:
        """The k that the log gives, with no allowance for rounding."""
        return first_run(self._within(0))

    @cached_property
    def latest_k(self) -> int | None:
        """The k that the log gives if every firing that rounding could make bad is bad."""
        return first_run(self.surely_good)

    @property
    def is_untrue(self) -> bool:
        if self.k is None or not self.log.is_whole:
            return False
        is_first = self.latest_k is None or self.k <= self.latest_k
        return not (is_first and _is_run(self.maybe_good, self.k))

    def is_overdue(self, k: int) -> bool:
        """Whether the report of this k should have come: the log is whole, and a later firing than
        the one that it follows is in it.
        """
        return self.log.is_whole and k + GOOD_RUN <= self.log.count

    @cached_property
    def _gap_errors(self) -> dict[int, float]:
        errors = {f.number: self.recording.gap_error(self.mote, f) for f in self.log.firings}
        return {number: abs(error) for number, error in errors.items() if error is not None}

    def _within(self, slack: float) -> set[int]:
        recording = self.recording
        fraction = round(recording.thresholds[self.index] * THRESHOLD_ONE) / THRESHOLD_ONE
        limit = fraction * recording.setup.period + slack
        return {number for number, error in self._gap_errors.items() if error <= limit}

    def __str__(self) -> str:
        cell = self.recording.setup.cell(self.recording.thresholds[self.index])
        return f"mote {self.mote} in {cell}"


def convergences_of(recordings: Iterable[Recording]) -> list[Convergence]:
    return [
        Convergence(recording, mote, index)
        for recording in recordings
        for mote in recording.nodes
        for index in range(len(recording.thresholds))
    ]


def why_untrue(nodes: Sequence[Convergence]) -> str:
    """The mistake that explains nine in ten of the untrue reports among these. Empty if none."""
    untrue = [node for node in nodes if node.is_untrue]

    def run_length(node: Convergence) -> int:
        """Count the firings from k to the report, of which there should be ten."""
        return node.reported_after - (node.k or 0) + 1

    def is_on_time(node: Convergence) -> bool:
        first = node.reported_after - GOOD_RUN + 1
        return _is_run(node.maybe_good, first) and first <= (node.latest_k or first)

    def is_of_broken_run(node: Convergence) -> bool:
        k = node.k or 0
        return is_on_time(node) and k in node.maybe_good and k - 1 not in node.surely_good

    def is_off_alike(node: Convergence) -> bool:
        return is_on_time(node) and len(set(map(run_length, untrue))) == 1

    def counts_across_bad_firings(node: Convergence) -> bool:
        return sum(number <= node.reported_after for number in node.maybe_good) == GOOD_RUN

    def is_only_misjudged(node: Convergence) -> bool:
        return run_length(node) == GOOD_RUN

    def is_of_earlier_trial(node: Convergence) -> bool:
        for earlier in nodes:
            if earlier is node:
                break
            if (earlier.mote, earlier.index, earlier.k) == (node.mote, node.index, node.k):
                return True
        return False

    if not untrue:
        return ""
    run = run_length(untrue[0])
    mistakes: list[tuple[Callable[[Convergence], bool], str]] = [
        (is_of_broken_run, "k is stale: it is the start of a run that a bad firing broke."),
        (
            is_off_alike,
            f"The reports come on time, but k is off by {GOOD_RUN - run:+d}, so it is worked out "
            "wrongly from the count.",
        ),
        (counts_across_bad_firings, "A bad firing does not start the count of good ones afresh."),
        (is_only_misjudged, "The node takes other firings for good than |gap − T/W| ≤ b·T does."),
        (is_of_earlier_trial, "k is stale: it is left over from an earlier trial."),
        (
            lambda node: 0 < run_length(node) < GOOD_RUN,
            f"It reports after a run of {run}, but a report takes {GOOD_RUN} good firings.",
        ),
        (
            lambda node: run_length(node) != GOOD_RUN,
            "The report does not follow the tenth firing from k. If k or the count of good "
            "firings is left from an earlier trial, clear both on every mix.",
        ),
    ]
    fitting = (text for fits, text in mistakes if sum(map(fits, untrue)) > 0.9 * len(untrue))
    return next(fitting, "")


def firings_in(seconds: float, period: float) -> int:
    """How many firings a node made from one fire that was heard to the next."""
    return max(1, math.floor(seconds / period + 2 - _LONGEST_CYCLE))


class AirCount:
    """Finds k as a listener can. A fire that it lost counts as a firing, and not as a good one."""

    def __init__(self, cell: Cell, motes: Iterable[int]) -> None:
        self._cell = cell
        self.fires: dict[int, list[float]] = {mote: [] for mote in motes}
        self.firings = dict.fromkeys(self.fires, 0)
        self.k: dict[int, int | None] = dict.fromkeys(self.fires)
        self._good: dict[int, set[int]] = {mote: set() for mote in self.fires}
        self._first: dict[int, float] = {}
        self._heard = 0
        self._latest = -math.inf

    def add(self, time: float, mote: int) -> None:
        cell, earlier = self._cell, self.fires[mote]
        if earlier:
            self.firings[mote] += firings_in(time - earlier[-1], cell.period)
        else:  # nodes keep their order, so none fires twice before all have fired once
            self.firings[mote] = 1 + self._heard // cell.nodes
        number = self.firings[mote]
        if number == 1:
            self._first[mote] = time
        if abs((time - self._latest) / cell.period - 1 / cell.nodes) <= cell.threshold:
            self._good[mote].add(number)
        if self.k[mote] is None and _is_run(self._good[mote], number - GOOD_RUN + 1):
            self.k[mote] = number - GOOD_RUN + 1
        earlier.append(time)
        self._heard, self._latest = self._heard + 1, time

    def least_k(self, mote: int) -> int:
        """k if it is known, and otherwise what it would be if no more firings were bad."""
        first = self.firings[mote] + 1
        while first - 1 in self._good[mote]:
            first -= 1
        return self.k[mote] or first

    @property
    def start(self) -> tuple[float, ...]:
        """Each node's first firing, in periods from the earliest, or nothing if one was lost."""
        if len(self._first) < len(self.fires):
            return ()
        firsts = [self._first[mote] for mote in self.fires]
        return tuple(round((each - min(firsts)) / self._cell.period, 6) for each in firsts)
