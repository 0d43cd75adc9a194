"""Writes what happens to a run's folder, as it happens."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path

from desync_hil.analysis.measurement import DatedMeasurement, Measurement
from desync_hil.analysis.survey import Survey
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.trial import Trial
from desync_hil.model import Noise
from desync_hil.model.cell import AirNoise
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.results import records
from desync_hil.results.entries import LinkCount
from desync_hil.results.journal import Journal
from desync_hil.results.records import JournalRecord, SessionRecord, Status, Subject
from desync_hil.results.run import Run, Source
from desync_hil.results.traffic import TrafficLog


class Recorder:
    """Records one session of one process. `run` holds the earlier records and each new one."""

    def __init__(
        self, folder: Path, worker: str | None, earlier: Run, header: SessionRecord
    ) -> None:
        self.folder = folder
        self.run = earlier
        self.rack_seconds: Callable[[], float] = lambda: 0.0  # of this session
        self._journal = Journal(folder, worker)
        self._source = Source.of(self._journal.path, header)
        self._traffic = TrafficLog(folder, worker)
        self._seconds_before = max(earlier.rack_seconds, self._traffic.end_seconds())
        self._began = time.monotonic()
        self._health: dict[int, Counter[str]] = {}
        self._lock = threading.RLock()
        self.write(header.model_copy(update={"log_origin": self._seconds_before}))

    @property
    def session(self) -> int:
        return self._source.session

    @property
    def journal_path(self) -> Path:
        return self._journal.path

    @property
    def log_seconds(self) -> float:
        """The rack time as the serial logs give it, which runs on from session to session."""
        return self._seconds_before + self.rack_seconds()

    def flush(self) -> None:
        self._traffic.flush()

    def plan(self, subjects: Iterable[Subject], seconds: float) -> None:
        self.write(records.PlanRecord(subjects=tuple(subjects), expected_seconds=seconds))

    def trial(self, trial: Trial, noise: Noise, observed: Observation | None = None) -> None:
        samples, seconds, fires = trial.samples, trial.seconds, trial.fires
        record: records.AnyTrial
        if observed:
            record = records.ObservedRecord(
                subject=observed,
                samples=samples,
                seconds=seconds,
                fires=fires,
                noise=AirNoise(**asdict(noise)),
            )
        else:
            record = records.TrialRecord(
                setup=trial.setup, samples=samples, seconds=seconds, fires=fires, noise=noise
            )
        self.write(record)

    def outcome(self, subject: Subject, status: Status, reason: str = "") -> None:
        self.write(records.OutcomeRecord(subject=subject, status=status, reason=reason))

    def check(self, name: str, measurements: Iterable[Measurement], test: str | None) -> None:
        """Record a check's measurements. `test` names the test that made them itself, and is None
        for a shipped check.
        """
        dated = tuple(map(DatedMeasurement.of, measurements))
        self.write(records.CheckRecord(name=name, test=test, measurements=dated))

    def image(self, image: Image, motes: list[int], test: str) -> None:
        """Record that a test has put an image on these motes."""
        name, sha256 = image.name, image.sha256
        self.write(records.ImageRecord(name=name, sha256=sha256, motes=tuple(motes), test=test))

    def event(self, mote: int | None, step: str, detail: str) -> None:
        self.write(records.EventRecord(mote=mote, step=step, detail=detail))

    def links(self, survey: Survey) -> None:
        links = tuple(
            LinkCount(sender=sender, receiver=receiver, heard=heard, sent=sent)
            for (sender, receiver), (heard, sent) in survey.links().items()
        )
        self.write(records.LinksRecord(links=links))

    def health(self, fleet: Fleet) -> None:
        """Record by how much each mote's counts have grown since the last such record."""
        counts = {
            id: mote.tally + Counter(damaged=mote.decoder.damaged)
            for id, mote in fleet.motes.items()
        }
        grown = {id: dict(now - self._health.get(id, Counter())) for id, now in counts.items()}
        self.write(records.HealthRecord(motes=grown, builds=tuple(sorted(fleet.builds))))
        self._health = counts

    def tap(self, mote: int, to_mote: bool, data: bytes) -> None:
        self._traffic.add(self.log_seconds, mote, to_mote, data)

    def close(self) -> None:
        self._traffic.close()

    def write(self, record: JournalRecord) -> None:
        """Stamp the clocks on a record, put it on the disk, and add it to `run`."""
        with self._lock:
            clocks = {
                "at": time.time(),
                "rack_seconds": self.rack_seconds(),
                "wall_seconds": time.monotonic() - self._began,
            }
            self.run.take(self._journal.append(record.model_copy(update=clocks)), self._source)
            self._traffic.flush()
