"""A run as its journals tell it, whether it is stored or still going on."""

import contextlib
import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.setup import Setup
from desync_hil.errors import InputError
from desync_hil.experiment.hang_counter import Hangs
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise
from desync_hil.model.cell import AirNoise
from desync_hil.rack.events import Step
from desync_hil.results.blame import OF_FIRMWARE
from desync_hil.results.coverage import Coverage
from desync_hil.results.images import Images
from desync_hil.results.journal import FORMAT, Record, journals, read_journal
from desync_hil.results.migrations import measurement_from
from desync_hil.results.tests import Tests

#: A cell that is measured through our protocol, or one that is observed from the air.
Sampled = Cell | Observation
#: One of those, or the name of a check.
Subject = Sampled | str


# An observed trial has a type of its own, so that no reader of `trial` takes it for a measured one.
TRIALS = "trial", "observed"
_AIR = (
    "misfire",
    "link_loss",
    "busy",
    "links",
    "foreign_rate",
    "is_worse_than_stated",
    "by_control",
)


class Source(NamedTuple):
    """Who wrote a record."""

    journal: str
    session: int  # counted from 1; 0 in a journal from before sessions had numbers
    rack: str

    @classmethod
    def of(cls, journal: Path, header: Record) -> "Source":
        return cls(journal.name, header.get("number", 0), header["testbed"]["name"])

    @property
    def is_main(self) -> bool:
        return self.journal == "journal.jsonl"


class _Measured(NamedTuple):
    session: int
    test: str | None
    measurement: Measurement


@dataclass
class Run:
    """Everything but the firing times, which stay on disk however long the run was."""

    header: Record = field(default_factory=dict)  # the latest session's
    started: str = ""
    planned: dict[Subject, None] = field(default_factory=dict)
    samples: defaultdict[Sampled, list[Sample]] = field(default_factory=lambda: defaultdict(list))
    outcomes: dict[Subject, Record] = field(default_factory=dict)
    tests: Tests = field(default_factory=Tests)
    reused: list[Record] = field(default_factory=list)  # by the latest session
    images: Images = field(default_factory=Images)  # those that tests flashed
    events: list[Record] = field(default_factory=list)
    health: dict[tuple[str, int], Counter[str]] = field(default_factory=dict)  # by rack and id
    links: list[Record] = field(default_factory=list)
    airs: list[Record] = field(default_factory=list)  # each that a survey has found
    blames: dict[str, Record] = field(default_factory=dict)  # by the id of the failed work
    builds: set[str] = field(default_factory=set)
    coverage: Coverage = field(default_factory=Coverage)
    rack_seconds: float = 0.0
    wall_seconds: float = 0.0
    expected_seconds: float = 0.0
    torn: int = 0
    _noises: dict[Sampled, Noise] = field(default_factory=dict)  # in which `samples` were taken
    _measured: dict[str, list[_Measured]] = field(default_factory=dict)
    _rack_clocks: dict[str, float] = field(default_factory=dict)  # of each journal's session
    _wall_clock: float = 0.0
    _trials: set[int] = field(default_factory=set)

    @property
    def name(self) -> str:
        """Of the testbed, or of all that were named together."""
        racks = [self.header["testbed"], *self.header.get("more_testbeds", ())]
        return " + ".join(rack["name"] for rack in racks)

    @property
    def noise(self) -> Noise:
        stated = self.header["testbed"]["noise"]
        return Noise(stated["sigma_ms"], stated["misfire"])

    @property
    def measurements(self) -> dict[str, list[Measurement]]:
        """By check."""
        return {name: [each.measurement for each in kept] for name, kept in self._measured.items()}

    def result(self, subject: Sampled, model: str) -> Result:
        """Of the trials so far, which may be none."""
        stated = subject.noise if isinstance(subject, Observation) else self.noise
        noise = self._noises.get(subject, stated)
        return Result(cell_in(subject), model, noise, tuple(self.samples.get(subject, ())))

    @property
    def is_at_fault(self) -> bool:
        """Whether a failure has been repeated, and found to be the firmware's."""
        return any(each["blame"] in OF_FIRMWARE for each in self.blames.values())

    def air(self, rack: str) -> RackAir | None:
        """As it was last found."""
        return next((air_from(each) for each in self.airs[::-1] if each["rack"] == rack), None)

    def hangs(self, rack: str | None = None) -> Hangs:
        """On one of the run's racks, or on all."""
        found = Hangs()
        for event in self.events:
            if event["step"] == Step.WATCHDOG_RESET and rack in (None, event["rack"]):
                found.ended_by_watchdog[event["mote"]] += 1
        for (name, mote), counts in self.health.items():
            if counts["hangs"] and rack in (None, name):
                found.unended[mote] += counts["hangs"]
        return found

    def take(self, record: Record, source: Source) -> None:
        """Add the next record. Those of a type that only a later version knows are passed over."""
        kind = record["type"]
        self._advance_clocks(record, source)
        if source.is_main or kind == "test":
            self.tests.take(record, source.session)
        if kind == "session" and source.is_main:
            self.header, self.started = record, self.started or record["started"]
            self.reused = []
        elif kind == "plan":
            self.planned |= dict.fromkeys(map(subject_from, record["subjects"]))
            self.expected_seconds = record.get("expected_seconds", 0.0)
        elif kind in TRIALS:
            self._take_trial(record, source)
        elif kind == "outcome":
            subject = subject_from(record["subject"])
            if subject not in self.outcomes or self.outcomes[subject]["status"] != "fail":
                self.outcomes[subject] = {**record, "session": source.session}
        elif kind == "check":
            self._take_check(record, source)
        elif kind == "reused":
            self.reused.append({key: record[key] for key in ("id", "test", "trials", "resumed")})
        elif kind == "image":
            self.images.take(record, source.session)
        elif kind == "event":
            self.events.append({**record, "rack": source.rack})
        elif kind == "links":
            others = [link for link in self.links if link["rack"] != source.rack]
            self.links = others + [{**link, "rack": source.rack} for link in record["links"]]
        elif kind == "air":
            figures = {key: record[key] for key in _AIR}
            self.airs.append({**figures, "rack": source.rack, "rack_seconds": self.rack_seconds})
        elif kind == "control":
            self.blames[record["id"]] = {key: record[key] for key in ("id", "blame", "reason")}
        elif kind == "coverage":
            self.coverage.take(record, source.session)
        elif kind == "health":
            self.builds.update(record["builds"])
            for mote, counts in record["motes"].items():
                self.health.setdefault((source.rack, int(mote)), Counter()).update(counts)

    def _advance_clocks(self, record: Record, source: Source) -> None:
        is_new = record["type"] == "session"
        before = 0.0 if is_new else self._rack_clocks.get(source.journal, 0.0)
        self._rack_clocks[source.journal] = record["rack_seconds"]
        self.rack_seconds += record["rack_seconds"] - before
        if source.is_main:
            self.wall_seconds += record["wall_seconds"] - (0.0 if is_new else self._wall_clock)
            self._wall_clock = record["wall_seconds"]

    def _take_trial(self, record: Record, source: Source) -> None:
        # An emulated rack runs the very same trial again for a second worker, or after a signal.
        key = hash(repr([record.get(key) for key in ("subject", "setup", "samples", "seconds")]))
        if source.session and key in self._trials:
            return
        self._trials.add(key)
        for subject, sample in samples_in(record):
            if "noise" in record:
                noise = (AirNoise if isinstance(subject, Observation) else Noise)(**record["noise"])
                if noise != self.result(subject, "reference").noise:
                    self.samples[subject] = []  # those were taken in other air
                self._noises[subject] = noise
            self.samples[subject].append(sample)

    def _take_check(self, record: Record, source: Source) -> None:
        """Measurements add up. Work that is done again replaces its own, but never a failure."""
        name, test = record["name"], record.get("test")
        new = [_Measured(source.session, test, measurement_from(m)) for m in record["measurements"]]

        def stays(old: _Measured) -> bool:
            if old.session and (old.test != test or (test and old.session == source.session)):
                return True
            is_repeated = any(old.measurement == each.measurement for each in new)
            return old.measurement.verdict == "fail" and not is_repeated

        self._measured[name] = [*filter(stays, self._measured.get(name, ())), *new]


class _Line(NamedTuple):
    order: tuple[int, float]
    place: str
    record: Record | None
    source: Source


def load_run(folder: Path) -> Run:
    """Raises InputError if the folder holds no run that this version can read."""
    run = Run()
    for line in heapq.merge(*map(_lines, journals(folder)), key=lambda line: line.order):
        if line.record is None:
            run.torn += 1
            continue
        with reading(line.place):
            run.take(line.record, line.source)
    if not run.header:
        raise InputError(f"{folder} holds no run: there is no journal.jsonl with a header in it")
    # Workers finish in any order, and the plan's is the one to show.
    run.planned |= dict.fromkeys([*run.outcomes, *run.measurements, *run.samples])
    return run


def _lines(path: Path) -> Iterator[_Line]:
    """Sessions go by number. Journals from before they had one can only be merged by the clock."""
    source, order = Source(path.name, 0, ""), (0, 0.0)
    try:
        for number, record in enumerate(read_journal(path), 1):
            place = f"{path}:{number}"
            with reading(place):
                if record and record["type"] == "session":
                    if record["format"] > FORMAT:
                        problem = f"its format, {record['format']}, needs a newer desync-hil"
                        raise InputError(problem)
                    source = Source.of(path, record)
                if record:
                    order = int(source.session), 0.0 if source.session else float(record["at"])
            yield _Line(order, place, record, source)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@contextlib.contextmanager
def reading(place: object) -> Iterator[None]:
    """Whatever a damaged record leads to becomes an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{place}: this record is damaged ({error!r})") from None


def air_from(record: Record) -> RackAir:
    return RackAir(record["misfire"], record["link_loss"], record["busy"], _frozen(record["links"]))


def is_stand_in(header: Record) -> bool:
    """Whether the harness took emulated motes behind real ports for a physical rack."""
    racks = [header["testbed"], *header.get("more_testbeds", ())]
    return not header["emulated"] and any(rack.get("stand_in") for rack in racks)


def cell_in(subject: Sampled) -> Cell:
    return subject.cell if isinstance(subject, Observation) else subject


def samples_in(record: Record) -> Iterator[tuple[Sampled, Sample]]:
    """Those of a trial's record, each with what it counts for."""
    for stored in record["samples"]:
        sample = Sample(**{key: _frozen(value) for key, value in stored.items()})
        if record["type"] == "observed":
            yield _observation(**record["subject"]), sample
        else:
            yield Setup(**record["setup"]).cell(sample.threshold), sample


def subject_from(stored: Any) -> Subject:
    if isinstance(stored, str):
        return stored
    return _observation(**stored) if "cell" in stored else Cell(**stored)


def _observation(cell: Any, noise: Any, images: Any, **rest: Any) -> Observation:
    return Observation(Cell(**cell), AirNoise(**noise), images=tuple(images), **rest)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
