"""What the harness did, from a journal, on the time axis of the serial logs beside it."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from desync_hil.results import records
from desync_hil.results.journal import Record, journals, read_records, reading
from desync_hil.results.records import JournalRecord, SessionRecord, Status
from desync_hil.results.timeline.event import Event
from desync_hil.results.traffic import logs_of, read_log


class TestStart(NamedTuple):
    seconds: float
    id: str
    after: int  # the index of the last record before it


class Bookmark(NamedTuple):
    """The place in a journal where a test begins."""

    offset: int = 0
    origin: float = 0.0  # the time in the logs at which that test's session began


class RackJournal:
    """The journal of the main process, or of one xdist worker. Each has a rack to itself."""

    def __init__(self, path: Path, start: Bookmark | None = None) -> None:
        """Name the journal to read. With a `start`, all that comes before it is left unread."""
        self.path = path
        self._start = start or Bookmark()
        self.worker = path.stem.partition("-")[2] or None
        self.logs = logs_of(path.parent, self.worker)

    def records(self) -> Iterator[tuple[float, JournalRecord]]:
        """Yield each record with its time in the serial logs.

        That time runs on from session to session, while a record's `rack_seconds` begin anew.
        """
        origin = seconds = self._start.origin
        for _, record in read_records(self.path, self._start.offset):
            if isinstance(record, SessionRecord):
                origin = self._origin(record, seconds)
            if record:
                seconds = round(origin + record.rack_seconds, 6)
                yield seconds, record

    def _origin(self, header: SessionRecord, earlier_end: float) -> float:
        if header.log_origin is not None:
            return header.log_origin
        if len(journals(self.path.parent)) == 1:
            return earlier_end
        # An earlier release counted on from what all workers had spent, and did not store that.
        since = earlier_end + 1e-6 if earlier_end else 0.0
        firsts = (next(read_log(log, since), None) for log in self.logs.values())
        return min((chunk.seconds for chunk in firsts if chunk), default=earlier_end)

    @cached_property
    def tests(self) -> list[TestStart]:
        """Where each test began.

        Earlier releases stored only a test's end, or for a worker the end of a cell or check. There
        each is taken to begin where the one before it ended.
        """
        found = []
        has_starts, last_end = self._start.offset > 0, TestStart(0.0, "", 0)
        for index, (seconds, record) in enumerate(self.records()):
            if isinstance(record, SessionRecord):
                has_starts, last_end = record.log_origin is not None, TestStart(seconds, "", index)
            elif isinstance(record, records.StartRecord):
                found.append(TestStart(seconds, record.test, index))
            elif not has_starts:
                name = self._ended_by(record)
                if not name:
                    continue
                if seconds > last_end.seconds:
                    found.append(last_end._replace(id=name))
                last_end = TestStart(seconds, "", index)
        return found

    def _ended_by(self, record: JournalRecord) -> str | None:
        """The name of the test, or for a worker of the cell or check, that this record ends."""
        if self.worker and isinstance(record, records.OutcomeRecord):
            return str(record.subject)
        if not self.worker and isinstance(record, records.TestRecord):
            return record.id
        return None

    def events(self) -> Iterator[Event]:
        starts = {test.after: test.id for test in self.tests}
        trials, last = Counter[str](), 0.0
        for index, (seconds, record) in enumerate(self.records()):
            with reading(self.path):
                if isinstance(record, records.ObservedRecord):  # it has no number on the wire
                    subject = str(record.subject)
                    trials[subject] += 1
                    began, text = max(seconds - record.seconds, last), f"observing {subject}"
                    yield Event(began, None, "harness", text, trial=trials[subject])
                for mote, text, fields in _described(record):
                    yield Event(seconds, mote, "harness", text, {"type": record.TYPE, **fields})
                    last = seconds
            if index in starts:
                yield Event(seconds, None, "test", starts[index], test=starts[index])
                last = seconds


def _described(record: JournalRecord) -> Iterator[tuple[int | None, str, Record]]:
    match record:
        case SessionRecord():
            text = f"a session begins on {record.testbed.name}, seed {record.seed}"
            yield None, text, {"seed": record.seed}
        case records.EventRecord():
            yield record.mote, f"{record.step}: {record.detail}", {"step": record.step}
        case records.ImageRecord():
            for mote in record.motes:
                yield mote, f"it runs the test's image {record.name}", {"name": record.name}
        case records.TrialRecord() | records.ObservedRecord():
            for subject, sample in record.by_subject():
                k = dict(zip(sample.motes, sample.k, strict=True))
                each = " ".join("-" if value is None else str(value) for value in sample.k)
                yield None, f"a trial of {subject} gave k = {each}", {"cell": str(subject), "k": k}
        case records.CheckRecord():
            for measurement in record.measurements:
                if measurement.verdict != "pass":
                    text = measurement.explain().partition("\n")[0]
                    yield None, f"{record.name}: {text}", {"name": measurement.name}
        case records.OutcomeRecord() if record.status != Status.DONE:
            reason = record.reason.partition("\n")[0]
            yield None, f"{record.status}: {reason}", {"status": record.status}
        case records.ControlRecord():
            yield None, f"failure of {record.id}: {record.reason}", {"blame": record.blame}
        case records.FailureRecord():
            yield None, "the test has failed", {}
