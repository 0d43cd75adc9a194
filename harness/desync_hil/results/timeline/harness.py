"""What the harness did, from a journal, on the time axis of the serial logs beside it."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from desync_hil.errors import InputError
from desync_hil.results.journal import FORMAT, Record, journals, read_journal
from desync_hil.results.migrations import measurement_from
from desync_hil.results.run import reading, samples_in, subject_from
from desync_hil.results.timeline.event import Event
from desync_hil.results.traffic import logs_of, read_log


class TestStart(NamedTuple):
    seconds: float
    id: str
    after: int  # the index of the last record before it


class RackJournal:
    """The journal of the main process, or of one xdist worker. Each has a rack to itself."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.worker = path.stem.partition("-")[2] or None
        self.logs = logs_of(path.parent, self.worker)

    def records(self) -> Iterator[tuple[float, Record]]:
        """Each with its time in the logs. Its own `rack_seconds` count from its session's start."""
        origin = seconds = 0.0
        try:
            for number, record in enumerate(read_journal(self.path), 1):
                if record is None:
                    continue
                with reading(f"{self.path}:{number}"):
                    if record["type"] == "session":
                        origin = self._origin(record, seconds)
                    seconds = round(origin + record["rack_seconds"], 6)
                yield seconds, record
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    def _origin(self, header: Record, earlier_end: float) -> float:
        if header["format"] > FORMAT:
            raise InputError(f"its format, {header['format']}, needs a newer desync-hil")
        if "log_origin" in header:
            return float(header["log_origin"])
        if len(journals(self.path.parent)) == 1:
            return earlier_end
        # An earlier release counted on from what all workers had spent, and did not store that.
        since = earlier_end + 1e-6 if earlier_end else 0.0
        firsts = (next(read_log(log, since), None) for log in self.logs.values())
        return min((chunk.seconds for chunk in firsts if chunk), default=earlier_end)

    @cached_property
    def tests(self) -> list[TestStart]:
        """Earlier releases stored only a test's end, and for a worker, a cell's or a check's."""
        found = []
        has_starts, last_end = False, TestStart(0.0, "", 0)
        for index, (seconds, record) in enumerate(self.records()):
            with reading(self.path):
                kind = record["type"]
                if kind == "session":
                    has_starts, last_end = "log_origin" in record, TestStart(seconds, "", index)
                elif kind == "start":
                    found.append(TestStart(seconds, str(record["test"]), index))
                elif kind == ("outcome" if self.worker else "test") and not has_starts:
                    if seconds > last_end.seconds:
                        name = subject_from(record["subject"]) if self.worker else record["id"]
                        found.append(last_end._replace(id=str(name)))
                    last_end = TestStart(seconds, "", index)
        return found

    def events(self) -> Iterator[Event]:
        starts = {test.after: test.id for test in self.tests}
        trials, last = Counter[str](), 0.0
        for index, (seconds, record) in enumerate(self.records()):
            with reading(self.path):
                if record["type"] == "observed":  # such a trial has no number on the wire
                    subject = str(subject_from(record["subject"]))
                    trials[subject] += 1
                    began, text = max(seconds - record["seconds"], last), f"observing {subject}"
                    yield Event(began, None, "harness", text, trial=trials[subject])
                for mote, text, fields in _described(record):
                    yield Event(seconds, mote, "harness", text, {"type": record["type"], **fields})
                    last = seconds
            if index in starts:
                yield Event(seconds, None, "test", starts[index], test=starts[index])
                last = seconds


def _described(record: Record) -> Iterator[tuple[int | None, str, Record]]:
    match record["type"]:
        case "session":
            text = f"a session begins on {record['testbed']['name']}, seed {record['seed']}"
            yield None, text, {"seed": record["seed"]}
        case "event":
            yield record["mote"], f"{record['step']}: {record['detail']}", {"step": record["step"]}
        case "image":
            for mote in record["motes"]:
                yield mote, f"it runs the test's image {record['name']}", {"name": record["name"]}
        case "trial" | "observed":
            for subject, sample in samples_in(record):
                k = dict(zip(sample.motes, sample.k, strict=True))
                each = " ".join("-" if value is None else str(value) for value in sample.k)
                yield None, f"a trial of {subject} gave k = {each}", {"cell": str(subject), "k": k}
        case "check":
            for measurement in map(measurement_from, record["measurements"]):
                if measurement.verdict != "pass":
                    text = measurement.explain().partition("\n")[0]
                    yield None, f"{record['name']}: {text}", {"name": measurement.name}
        case "outcome" if record["status"] != "done":
            reason = record["reason"].partition("\n")[0]
            yield None, f"{record['status']}: {reason}", {"status": record["status"]}
        case "control":
            yield None, f"failure of {record['id']}: {record['reason']}", {"blame": record["blame"]}
        case "failure":
            yield None, "the test has failed", {}
