"""Where in the timeline a test has failed, and the commands that lead there."""

import math
import shlex
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

from desync_hil.experiment.result import Result
from desync_hil.results.records import (
    AnyTrial,
    CheckRecord,
    FailureRecord,
    JournalRecord,
    OutcomeRecord,
    Sampled,
    Status,
)
from desync_hil.results.timeline import Selection, racks_in, timeline
from desync_hil.results.timeline.event import Event
from desync_hil.results.timeline.harness import RackJournal

_LEAD_UP_SECONDS = 10.0  # to a failure of which only the time is known
_EXCERPT_LINES = 14


@dataclass(frozen=True)
class Stretch:
    """A part of one rack's timeline, which ends where the failure showed."""

    worker: str | None
    since: float
    until: float
    mote: int | None = None
    is_whole: bool = False  # whether the fault lies in figures taken over all of it
    trials: tuple[int, ...] = ()  # the one that it showed in, or the first and the last

    @classmethod
    def of(cls, failure: FailureRecord) -> "Stretch":
        return cls(**dict(failure.stretch))

    def __str__(self) -> str:
        when = f"over {self.since:.3f} to" if self.is_whole else "at"
        parts = [f"{when} {self.until:.3f} s of rack time"]
        if len(self.trials) > 1:
            parts.append(f"from trial {self.trials[0]} to trial {self.trials[-1]}")
        else:
            parts.append(f"in trial {self.trials[0]}" if self.trials else "in no trial")
        if self.mote is not None:
            parts.append(f"on mote {self.mote}")
        return ", ".join(parts)

    @property
    def selection(self) -> Selection:
        """The stretch as a selection from the timeline, rounded outwards to the millisecond as in
        the command that shows it.
        """
        since, until = math.floor(self.since * 1e3) / 1e3, math.ceil(self.until * 1e3) / 1e3
        return Selection(since=since, until=until)

    def command(self, folder: str) -> str:
        words = ["desync-hil", "timeline", f"./{folder}" if folder.startswith("-") else folder]
        if self.worker:
            words += ["--worker", self.worker]
        words += ["--from", f"{self.selection.since:.3f}", "--to", f"{self.selection.until:.3f}"]
        return shlex.join(words)

    def events(self, folder: Path) -> Iterator[Event]:
        for rack in racks_in(folder):
            if rack.worker == self.worker:
                yield from timeline(rack, self.selection)

    def excerpt(self, folder: Path) -> list[Event]:
        """Return the stretch's last few events. If it has more, keep only the faulty mote's."""
        everything, own = (
            deque[Event](maxlen=_EXCERPT_LINES + 1),
            deque[Event](maxlen=_EXCERPT_LINES),
        )
        for event in self.events(folder):
            if event.seconds >= self.until and event.kind in ("command", "test"):
                break  # the harness has gone on to other work
            everything.append(event)
            if self.mote is None or event.concerns(self.mote):
                own.append(event)
        return list(own if len(everything) > _EXCERPT_LINES else everything)


def failures_in(folder: Path) -> list[FailureRecord]:
    """The `failure` records of all racks, the first one first."""
    found = [
        record
        for rack in racks_in(folder)
        for _, record in rack.records()
        if isinstance(record, FailureRecord)
    ]
    return sorted(found, key=lambda record: (record.session, record.at))


def of_running_test(rack: RackJournal, seconds: float) -> Stretch:
    """Return the stretch that leads up to a failure of the test that is running.

    The test may have failed before any time has passed.
    """
    start = rack.tests[-1].seconds if rack.tests else 0.0
    since = max(seconds - _LEAD_UP_SECONDS, start)
    return _with_trials(rack, Stretch(rack.worker, since, round(seconds, 6)))


def _leading_up_to(rack: RackJournal, seconds: float) -> Stretch:
    since = max(seconds - _LEAD_UP_SECONDS, _test_start(rack, seconds))
    return _with_trials(rack, Stretch(rack.worker, since, seconds))


def _test_start(rack: RackJournal, seconds: float) -> float:
    """Return when the test began that has run up to this time."""
    starts = [test.seconds for test in rack.tests]
    return max((each for each in starts if each < seconds), default=min(starts, default=0.0))


def of_check(racks: Sequence[RackJournal], name: str) -> Stretch | None:
    """Return the stretch of a check's first failure, which may be in an earlier test or session."""
    for rack, seconds, record in _records(racks):
        if _is_cut_short(record, name):
            return _leading_up_to(rack, seconds)
        if isinstance(record, CheckRecord) and record.name == name:
            for measurement in record.measurements:
                if measurement.verdict != "fail":
                    continue
                stretch = Stretch(rack.worker, _test_start(rack, seconds), seconds, is_whole=True)
                if measurement.moment:
                    since, until, mote = measurement.moment
                    origin = seconds - record.rack_seconds
                    stretch = Stretch(rack.worker, max(origin + since, 0), origin + until, mote)
                return _with_trials(rack, stretch)
    return None


def of_cell(racks: Sequence[RackJournal], subject: Sampled, result: Result) -> Stretch | None:
    """Return the stretch in which a cell broke off, or else the trial that tells most
    against it.
    """
    worst: tuple[tuple[bool, float], RackJournal, Stretch] | None = None
    for rack, seconds, record in _records(racks):
        if _is_cut_short(record, subject):
            return _leading_up_to(rack, seconds)
        if not isinstance(record, AnyTrial):
            continue
        for sample in (each for whose, each in record.by_subject() if whose == subject):
            culprit = next(iter(sample.culprits), None)
            rank = culprit is not None, abs(fmean(sample.counted) - (result.predicted_mean or 0))
            if worst is None or rank > worst[0]:
                worst = rank, rack, Stretch(rack.worker, seconds - record.seconds, seconds, culprit)
    if worst is None:
        return None
    _, rack, stretch = worst
    return _with_trials(rack, _last_trial_in(rack, stretch))


def _last_trial_in(rack: RackJournal, stretch: Stretch) -> Stretch:
    """Narrow a stretch to its last trial. It may also hold missed mixes, and measurements of the
    clocks before and after the trial.
    """
    trial, narrowed = None, stretch
    for event in timeline(rack, stretch.selection):
        if event.kind in ("firing", "air") and event.trial and event.seconds <= stretch.until:
            since = narrowed.since if event.trial == trial else event.seconds
            trial = event.trial
            narrowed = replace(stretch, since=since, until=event.seconds, trials=(trial,))
    return narrowed


def _with_trials(rack: RackJournal, stretch: Stretch) -> Stretch:
    """Return a stretch with the numbers of its trials filled in from the serial logs."""
    if stretch.trials:
        return stretch
    first = last = None
    for event in timeline(rack, stretch.selection):
        if event.trial and stretch.since < event.seconds <= stretch.until:
            first, last = first or event.trial, event.trial
    trials = (first, last) if stretch.is_whole and first != last else (last,)
    return replace(stretch, trials=tuple(filter(None, trials)))


def _records(racks: Sequence[RackJournal]) -> Iterator[tuple[RackJournal, float, JournalRecord]]:
    return ((rack, *timed) for rack in racks for timed in rack.records())


def _is_cut_short(record: JournalRecord, subject: object) -> bool:
    if not isinstance(record, OutcomeRecord):
        return False
    return record.status == Status.FAIL and record.subject == subject
