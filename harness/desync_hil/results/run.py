"""A run as its journals tell it, whether it is stored or still going on."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from desync_hil.analysis.audit import Audit
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.rack_air import RackAir, is_much_worse
from desync_hil.blame.table import Blame
from desync_hil.errors import InputError
from desync_hil.experiment.hang_counter import Hangs
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.experiment.soak import Soak
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise
from desync_hil.model.prediction import NO_MODEL, OWN_MODEL
from desync_hil.rack.events import Step
from desync_hil.results import records
from desync_hil.results.coverage import Coverage
from desync_hil.results.entries import FoundAir, RackEvent, RackLink, Reuse, RunWarning, Settlement
from desync_hil.results.images import Images
from desync_hil.results.journal import journals, read_records, reading
from desync_hil.results.pools import Pools
from desync_hil.results.quarantines import Quarantines
from desync_hil.results.records import JournalRecord, Sampled, SessionRecord, Status, Subject
from desync_hil.results.tests import Tests

__all__ = ["Outcome", "Run", "Sampled", "Source", "Subject", "cell_in", "load_run"]


class Source(NamedTuple):
    """Who wrote a record."""

    journal: str
    session: int  # counted from 1; 0 in a journal from before sessions had numbers
    rack: str

    @classmethod
    def of(cls, journal: Path, header: SessionRecord) -> "Source":
        return cls(journal.name, header.number, header.testbed.name)

    @property
    def is_main(self) -> bool:
        return self.journal == "journal.jsonl"


class Outcome(NamedTuple):
    """How the work on a cell or check has ended, and in which session."""

    status: Status
    reason: str
    session: int = 0
    rack: str = ""
    harm: float | None = None  # of the air in which it has passed


class _Measured(NamedTuple):
    session: int
    test: str | None
    measurement: Measurement


@dataclass
class Run:
    """All that a run has recorded but the firing times, which stay on disk however long it was."""

    latest_header: SessionRecord | None = None  # None until a session has begun
    started: str = ""
    planned: dict[Subject, None] = field(default_factory=dict)
    pools: Pools = field(default_factory=Pools)
    soaks: dict[Subject, Soak] = field(default_factory=dict)
    outcomes: dict[Subject, Outcome] = field(default_factory=dict)
    tests: Tests = field(default_factory=Tests)
    reused: list[Reuse] = field(default_factory=list)  # by the latest session
    images: Images = field(default_factory=Images)  # those that tests flashed
    events: list[RackEvent] = field(default_factory=list)
    quarantines: Quarantines = field(default_factory=Quarantines)
    health: dict[tuple[str, int], Counter[str]] = field(default_factory=dict)  # by rack and id
    links: list[RackLink] = field(default_factory=list)
    airs: list[FoundAir] = field(default_factory=list)  # each that a survey has found
    blames: dict[str, Settlement] = field(default_factory=dict)  # by the id of the failed work
    #: What has passed in much worse air than a later survey has found.
    outdated: dict[Subject, None] = field(default_factory=dict)
    warnings: list[RunWarning] = field(default_factory=list)  # about tests
    builds: set[str] = field(default_factory=set)
    coverage: Coverage = field(default_factory=Coverage)
    rack_seconds: float = 0.0
    wall_seconds: float = 0.0
    expected_seconds: float = 0.0
    torn: int = 0
    _disturbed: set[str] = field(default_factory=set)  # the ids of unconfirmed failures
    _measured: dict[str, list[_Measured]] = field(default_factory=dict)
    _rack_clocks: dict[str, float] = field(default_factory=dict)  # of each journal's session
    _wall_clock: float = 0.0
    _trials: set[int] = field(default_factory=set)

    @property
    def header(self) -> SessionRecord:
        """The latest session's header. A run that is loaded or being recorded has one."""
        assert self.latest_header
        return self.latest_header

    @property
    def name(self) -> str:
        """The name of the run's testbed, or the names of all its testbeds joined by ` + `."""
        return " + ".join(testbed.name for testbed in self.header.testbeds)

    @property
    def noise(self) -> Noise:
        stated = self.header.testbed.noise
        return Noise(stated.sigma_ms, stated.misfire)

    @property
    def samples(self) -> defaultdict[Sampled, list[Sample]]:
        return self.pools.samples

    @property
    def session_rack_seconds(self) -> float:
        """The rack time of the latest session."""
        return sum(self._rack_clocks.values())

    @property
    def measurements(self) -> dict[str, list[Measurement]]:
        """The measurements that count, by the name of their check."""
        return {name: [each.measurement for each in kept] for name, kept in self._measured.items()}

    def result(self, subject: Sampled, model: str) -> Result:
        """Return a cell's result from its trials so far, of which there may be none."""
        noise = self._noise_of(subject)
        samples = tuple(self.samples.get(subject, ()))
        if isinstance(subject, Cell):
            return Result(subject, model, noise, samples)
        own, soak = subject.own_model, None
        if subject.is_variant:
            model = OWN_MODEL if own else NO_MODEL
        if subject.soak:
            soak = self.soaks.get(subject, Soak(subject.soak, Audit()))
        return Result(subject.cell, model, noise, samples, own, _soak=soak)

    def _noise_of(self, subject: Sampled) -> Noise:
        stated = subject.noise if isinstance(subject, Observation) else self.noise
        return self.pools.noise(subject) or stated

    def is_judged(self, subject: Subject) -> bool:
        return subject in self.outcomes and self.outcomes[subject].status == Status.DONE

    def is_convicted(self, images: tuple[str, ...]) -> bool:
        """Whether a failure has been found to be the fault of just these images."""
        return any(each.blame.convicts and each.images == images for each in self.blames.values())

    @property
    def unsettled(self) -> list[Settlement]:
        return [each for each in self.blames.values() if each.blame is Blame.OPEN]

    def failure_of(self, subject: Subject) -> str | None:
        """Return the failure with which this work has broken off, or been killed after."""
        outcome, settled = self.outcomes.get(subject), self.blames.get(str(subject))
        if outcome and outcome.status == Status.FAIL:
            return outcome.reason
        if settled and settled.blame.convicts and not self.is_judged(subject):
            return settled.seen or None
        return None

    def must_start_afresh(self, subject: Subject) -> bool:
        """Whether what the work has found so far cannot be trusted."""
        return subject in self.outdated or str(subject) in self._disturbed

    def passed_in_worse_air(self, rack: str, harm: float) -> list[Subject]:
        """Return what has passed on this rack in air that did much more harm than this."""
        return [
            subject
            for subject, outcome in self.outcomes.items()
            if outcome.rack == rack and outcome.harm and is_much_worse(outcome.harm, harm)
        ]

    def air(self, rack: str) -> RackAir | None:
        """Return the air that the latest survey of this rack has found, if there has been one."""
        return next((each.air for each in self.airs[::-1] if each.rack == rack), None)

    def hangs(self, rack: str | None = None) -> Hangs:
        """Count the hangs on one of the run's racks, or by default on all of them."""
        found = Hangs()
        for event in self.events:
            if event.step != Step.WATCHDOG_RESET or event.mote is None:
                continue
            if rack in (None, event.rack):
                found.ended_by_watchdog[event.mote] += 1
        for (name, mote), counts in self.health.items():
            if counts["hangs"] and rack in (None, name):
                found.unended[mote] += counts["hangs"]
        return found

    def take(self, record: JournalRecord, source: Source) -> None:
        """Add the next record."""
        self._advance_clocks(record, source)
        self.quarantines.take(record, source.rack, source.session)
        if source.is_main or isinstance(record, records.TestRecord):
            self.tests.take(record)
        match record:
            case SessionRecord() if source.is_main:
                self.latest_header = record
                self.started = self.started or record.started
                self.reused = []
            case records.PlanRecord():
                self.planned |= dict.fromkeys(record.subjects)
                self.expected_seconds = record.expected_seconds
            case records.TrialRecord() | records.ObservedRecord():
                self._take_trial(record, source)
            case records.SoakRecord():
                self.soaks[record.subject] = record.soak
            case records.OutcomeRecord():
                self._take_outcome(record, source)
            case records.CheckRecord():
                self._take_check(record, source)
            case records.ReusedRecord():
                self.reused.append(Reuse(**dict(record)))
            case records.ImageRecord():
                self.images.take(record, source.session)
            case records.EventRecord():
                self.events.append(RackEvent(**dict(record), rack=source.rack))
            case records.LinksRecord():
                self.links = [link for link in self.links if link.rack != source.rack]
                self.links += [RackLink(**dict(link), rack=source.rack) for link in record.links]
            case records.AirRecord():
                figures = dict(record) | {"rack": source.rack, "rack_seconds": self.rack_seconds}
                self.airs.append(FoundAir.model_validate(figures))
                if record.harm is not None:
                    doubtful = self.passed_in_worse_air(source.rack, record.harm)
                    self.outdated |= dict.fromkeys(doubtful)
            case records.ControlRecord():
                self.blames[record.id] = Settlement(**dict(record))
                if record.blame.convicts:
                    self._disturbed.discard(record.id)
                else:
                    self._disturbed.add(record.id)
            case records.AfreshRecord():
                self._start_afresh(record.subject, source)
            case records.WarningRecord():
                warning = RunWarning(**dict(record))
                if warning not in self.warnings:
                    self.warnings.append(warning)
            case records.CoverageRecord():
                self.coverage.take(record, source.session)
            case records.HealthRecord():
                self.builds.update(record.builds)
                for mote, counts in record.motes.items():
                    self.health.setdefault((source.rack, mote), Counter()).update(counts)

    def _advance_clocks(self, record: JournalRecord, source: Source) -> None:
        is_new = isinstance(record, SessionRecord)
        before = 0.0 if is_new else self._rack_clocks.get(source.journal, 0.0)
        self._rack_clocks[source.journal] = record.rack_seconds
        self.rack_seconds += record.rack_seconds - before
        if source.is_main:
            self.wall_seconds += record.wall_seconds - (0.0 if is_new else self._wall_clock)
            self._wall_clock = record.wall_seconds

    def _take_trial(self, record: records.AnyTrial, source: Source) -> None:
        samples = tuple(record.by_subject())
        # An emulated rack runs the very same trial again for a second worker, or after a signal.
        key = hash((samples, record.seconds))
        if source.session and key in self._trials:
            return
        self._trials.add(key)
        for subject, sample in samples:
            noise = record.noise or self._noise_of(subject)
            self.pools.add(subject, sample, source, source.rack, noise)

    def _take_outcome(self, record: records.OutcomeRecord, source: Source) -> None:
        """Note how some work has ended. That replaces its earlier outcome, unless it had failed."""
        self.coverage.is_firmware_tested |= isinstance(record.subject, Cell)
        earlier = self.outcomes.get(record.subject)
        if earlier is None or earlier.status != Status.FAIL:
            rack = source.rack
            if earlier and earlier.harm is not None and earlier.harm == record.harm:
                rack = earlier.rack  # the verdict was only reused
            outcome = Outcome(record.status, record.reason, source.session, rack, record.harm)
            self.outcomes[record.subject] = outcome
        if record.status == Status.DONE:
            self._disturbed.discard(str(record.subject))
            if isinstance(record.subject, Sampled):
                self.pools.judge(record.subject, source)

    def _start_afresh(self, subject: Subject, source: Source) -> None:
        self._disturbed.discard(str(subject))
        self.outdated.pop(subject, None)
        self.soaks.pop(subject, None)
        if self.is_judged(subject):
            del self.outcomes[subject]
        if isinstance(subject, Sampled):
            self.pools.start_afresh(subject, source.rack)
        else:
            self._measured.pop(subject, None)

    def _take_check(self, record: records.CheckRecord, source: Source) -> None:
        """Add measurements to a check. Work that is done again replaces its own earlier ones, but
        never a failure.
        """
        name, test = record.name, record.test
        self.coverage.is_firmware_tested |= test is None
        new = [_Measured(source.session, test, each.undated) for each in record.measurements]

        def stays(old: _Measured) -> bool:
            if old.session and (old.test != test or (test and old.session == source.session)):
                return True
            is_repeated = any(old.measurement == each.measurement for each in new)
            return old.measurement.verdict == "fail" and not is_repeated

        self._measured[name] = [*filter(stays, self._measured.get(name, ())), *new]


class _Line(NamedTuple):
    order: tuple[int, float]
    place: str
    record: JournalRecord | None
    source: Source


def load_run(folder: Path) -> Run:
    """Read a run from its folder. Raise InputError if it holds none that this version can read."""
    run = Run()
    for line in heapq.merge(*map(_lines, journals(folder)), key=lambda line: line.order):
        if line.record is None:
            run.torn += 1
            continue
        with reading(line.place):
            run.take(line.record, line.source)
    if not run.latest_header:
        raise InputError(f"{folder} holds no run: there is no journal.jsonl with a header in it")
    # Workers finish in any order, and the plan's is the one to show.
    run.planned |= dict.fromkeys([*run.outcomes, *run.measurements, *run.samples])
    return run


def _lines(path: Path) -> Iterator[_Line]:
    """Yield a journal's lines, each with a key for merging it with the other journals.

    Sessions go by number. Journals from before they had one can only be merged by the clock.
    """
    source, order = Source(path.name, 0, ""), (0, 0.0)
    for place, record in read_records(path):
        if isinstance(record, SessionRecord):
            source = Source.of(path, record)
        if record:
            order = source.session, 0.0 if source.session else record.at
        yield _Line(order, place, record, source)


def cell_in(subject: Sampled) -> Cell:
    return subject.cell if isinstance(subject, Observation) else subject
