"""The records of a journal. docs/reference/results.md describes them for users.

The format only ever gains keys and types of record. So a new field needs a default, which is what
the journals of earlier releases are taken to say, and whatever only a later release knows is
passed over. A field that its writer leaves out is not stored.
"""

import enum
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    PlainSerializer,
    Tag,
    ValidationError,
    WrapValidator,
)

from desync_hil.analysis.measurement import DatedMeasurement
from desync_hil.analysis.setup import Setup
from desync_hil.errors import InputError
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.soak import Soak
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise
from desync_hil.model.cell import AirNoise
from desync_hil.results import entries, migrations
from desync_hil.results.entries import Stored

FORMAT = 1

#: A cell that is measured through our protocol, or one that is observed from the air.
Sampled = Cell | Observation
#: One of those, or the name of a check.
Subject = Sampled | str


class Status(enum.StrEnum):
    """How the work on a cell or check has ended. Work that is done has yet to be judged."""

    DONE = "done"
    FAIL = "fail"
    ERROR = "error"
    NOT_RUN = "not run"


class PytestOutcome(enum.StrEnum):
    """What pytest has made of a test, from the mildest outcome to the worst."""

    PASSED = "passed"
    XPASSED = "xpassed"
    XFAILED = "xfailed"
    SKIPPED = "skipped"
    NOT_RUN = "not run"
    ERROR = "error"
    FAILED = "failed"


def _kind_of_subject(subject: object) -> str:
    if isinstance(subject, str):
        return "check"
    if isinstance(subject, Observation) or (isinstance(subject, dict) and "cell" in subject):
        return "observation"
    return "cell"


def _known_of_setup(stored: object) -> object:
    if isinstance(stored, dict):
        return {key: value for key, value in stored.items() if key in Setup._fields}
    return stored


def _whole_sample(sample: Sample) -> Sample:
    if not 0 < len(sample.motes) == len(sample.k) == len(sample.k_in_log):
        raise ValueError("it needs motes, and a k for each")
    return sample


def _observed_sample(stored: object, validate: Callable[[object], Sample]) -> Sample:
    if isinstance(stored, dict) and "silent" not in stored:
        return migrations.with_silent_motes(validate(stored))
    return validate(stored)


_Subject = Annotated[
    Annotated[str, Tag("check")]
    | Annotated[Cell, Tag("cell")]
    | Annotated[Observation, Tag("observation")],
    Discriminator(_kind_of_subject),
]
_Setup = Annotated[Setup, BeforeValidator(_known_of_setup), PlainSerializer(Setup._asdict)]
_Sample = Annotated[Sample, AfterValidator(_whole_sample)]
_Measurement = Annotated[DatedMeasurement, BeforeValidator(migrations.measurement_fields)]


class _Part(Stored):
    """A part of a stored testbed. All its keys are kept, as a resumed run must match them."""

    model_config = ConfigDict(extra="allow")


class _StatedNoise(_Part):
    sigma_ms: float
    misfire: float


class _Emulator(_Part):
    opaque: bool = False


class _Mote(_Part):
    id: int
    role: str


class StoredTestbed(_Part):
    """A testbed as a journal holds it. Only the keys that results are made from are named here,
    though all those of `Testbed.as_data` are stored.
    """

    name: str
    noise: _StatedNoise
    motes: list[_Mote]
    emulator: _Emulator = _Emulator()
    stand_in: bool = False


class ControlImage(Stored):
    name: str
    sha256: str


class StoredStretch(Stored):
    """A stretch of the timeline as a journal holds it, with the fields of `failures.Stretch`."""

    worker: str | None
    since: float
    until: float
    mote: int | None = None
    is_whole: bool = False
    trials: tuple[int, ...] = ()


class JournalRecord(Stored):
    """One line of a journal. The Recorder stamps its clocks, of which `rack_seconds` and
    `wall_seconds` count from the start of the session.
    """

    TYPE: ClassVar[str]

    at: float = 0.0  # Unix time
    rack_seconds: float = 0.0
    wall_seconds: float = 0.0

    def as_data(self) -> dict[str, Any]:
        return {"type": self.TYPE, **self.model_dump(exclude_unset=True, warnings=False)}


class SessionRecord(JournalRecord):
    """The header, with which each process of each session begins."""

    TYPE = "session"

    format: int
    started: str
    testbed: StoredTestbed
    more_testbeds: tuple[StoredTestbed, ...] = ()
    emulated: bool
    firmware: entries.Firmware | None
    label: str | None = None
    control: ControlImage | None = None
    required: tuple[str, ...] = ()
    budget: float | None = None  # in rack seconds
    plan: str
    model: str
    seed: int
    versions: dict[str, str]
    number: int = 0  # counted from 1; 0 in a journal from before sessions had numbers
    order: float | None = None  # sorts runs by when they began
    log_origin: float | None = None  # where the session's time begins in the serial logs

    @property
    def testbeds(self) -> tuple[StoredTestbed, ...]:
        return (self.testbed, *self.more_testbeds)

    @property
    def has_sound_boards(self) -> bool:
        """Whether this run's rack could have no faulty board or cable."""
        return self.emulated and not self.testbed.emulator.opaque

    @property
    def is_stand_in(self) -> bool:
        """Whether the harness took emulated motes behind real ports for a physical rack."""
        return not self.emulated and any(testbed.stand_in for testbed in self.testbeds)


class SelectionRecord(JournalRecord):
    TYPE = "selection"

    tests: tuple[str, ...]


class PlanRecord(JournalRecord):
    TYPE = "plan"

    subjects: tuple[_Subject, ...]
    expected_seconds: float = 0.0


class StartRecord(JournalRecord):
    """A test begins to use the rack."""

    TYPE = "start"

    test: str


class TestRecord(JournalRecord):
    __test__ = False
    TYPE = "test"

    id: str
    outcome: PytestOutcome
    reason: str
    by_model: bool | None = None
    stands: bool = False  # whether no rerun and no later session can undo this failure
    collecting: bool = False  # whether it is of a file or class that could not be collected

    @property
    def ended_by_model(self) -> bool:
        """Whether the test ended at a model's verdict on a cell."""
        if self.by_model is not None:
            return self.by_model
        has_trouble = self.outcome in (PytestOutcome.FAILED, PytestOutcome.ERROR)
        return has_trouble and migrations.is_verdict_on_a_cell(self.reason)


class FailureRecord(JournalRecord):
    """Where in the timeline a test has failed, and the command that repeats it."""

    TYPE = "failure"

    id: str
    session: int
    stretch: StoredStretch
    repeat: str


class _AnyTrial(JournalRecord):
    seconds: float
    fires: dict[int, list[float]] = {}  # noqa: RUF012 (pydantic copies a default)


class TrialRecord(_AnyTrial):
    """A measured trial, with a sample for each threshold."""

    TYPE = "trial"

    setup: _Setup
    samples: tuple[_Sample, ...]
    noise: Noise | None = None  # None stands for what the testbed file states

    def by_subject(self) -> Iterator[tuple[Sampled, Sample]]:
        return ((self.setup.cell(sample.threshold), sample) for sample in self.samples)


class ObservedRecord(_AnyTrial):
    """An observed trial has a type of its own, so that no reader takes it for a measured one."""

    TYPE = "observed"

    subject: Observation
    samples: tuple[Annotated[_Sample, WrapValidator(_observed_sample)], ...]
    noise: AirNoise | None = None  # None stands for the subject's own

    def by_subject(self) -> Iterator[tuple[Sampled, Sample]]:
        return ((self.subject, sample) for sample in self.samples)


class SoakRecord(JournalRecord):
    """A soak that has ended. It counts together with its subject's trials so far."""

    TYPE = "soak"

    subject: Observation
    soak: Soak


class CheckRecord(JournalRecord):
    TYPE = "check"

    name: str
    test: str | None = None  # the one that made the measurements itself; None for a shipped check
    measurements: tuple[_Measurement, ...]


class OutcomeRecord(JournalRecord):
    TYPE = "outcome"

    subject: _Subject
    status: Status
    reason: str
    harm: float | None = None  # of the surveyed air in which the work has passed


class AfreshRecord(JournalRecord):
    """Work begins again, and what it has found so far no longer counts."""

    TYPE = "afresh"

    subject: _Subject


class ReusedRecord(entries.Reuse, JournalRecord):
    TYPE = "reused"


class ImageRecord(entries.FlashedImage, JournalRecord):
    TYPE = "image"


class EventRecord(entries.MoteEvent, JournalRecord):
    TYPE = "event"


class LinksRecord(JournalRecord):
    TYPE = "links"

    links: tuple[entries.LinkCount, ...]


class AirRecord(entries.SurveyedAir, JournalRecord):
    TYPE = "air"

    harm: float | None = None  # to the motes in use, as RackAir.harm() gives it


class ControlRecord(entries.Settlement, JournalRecord):
    TYPE = "control"


class WarningRecord(entries.RunWarning, JournalRecord):
    TYPE = "warning"


class HealthRecord(JournalRecord):
    TYPE = "health"

    motes: dict[int, dict[str, int]]  # what each mote's counts have grown by since the last one
    builds: tuple[str, ...]


class CoverageRecord(JournalRecord):
    """An image's line table, or the addresses in it that have run for the first time."""

    TYPE = "coverage"

    sha256: str | None = None  # this and `image` are None for the firmware under test
    image: str | None = None
    lines: dict[str, list[tuple[int, int, int]]] | None = None  # start, end and line, by path
    names: dict[str, str] | None = None  # the short one of each path
    executed: tuple[int, ...] = ()


class EndRecord(JournalRecord):
    """A session has ended in order."""

    TYPE = "end"

    exit_status: int | None = None  # None in a worker's journal


AnyTrial = TrialRecord | ObservedRecord

_BY_TYPE: dict[str, type[JournalRecord]] = {
    kind.TYPE: kind
    for kind in (*JournalRecord.__subclasses__(), *_AnyTrial.__subclasses__())
    if kind is not _AnyTrial
}


def parse(data: dict[str, Any]) -> JournalRecord | None:
    """Make a record from a line's data, or return None if only a later release knows its type.

    A damaged record, or a newer format, raises InputError.
    """
    kind = _BY_TYPE.get(str(data["type"]))
    if kind is None:
        return None
    stored_format = data.get("format")
    if kind is SessionRecord and isinstance(stored_format, int) and stored_format > FORMAT:
        raise InputError(f"its format, {stored_format}, needs a newer desync-hil")
    for clock in JournalRecord.model_fields:
        if clock not in data:
            raise InputError(f"this record is damaged ({clock}: field required)")
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"this record is damaged ({place}: {first['msg'].lower()})") from None
