"""Writes what happens to a run's folder, as it happens."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.survey import Survey
from desync_hil.experiment.trial import Trial
from desync_hil.rack.rack import Rack
from desync_hil.results.journal import FORMAT, Journal, Record
from desync_hil.results.run import Subject
from desync_hil.results.traffic import TrafficLog


class Recorder:
    def __init__(self, folder: Path, worker: str | None, seconds_before: float) -> None:
        """`seconds_before` is the rack time of the sessions that this one resumes."""
        self.rack_seconds: Callable[[], float] = lambda: 0.0
        self._journal = Journal(folder, worker)
        self._traffic = TrafficLog(folder, worker)
        self._seconds_before = seconds_before
        self._began = time.monotonic()
        self._health: dict[int, Counter[str]] = {}

    def session(self, header: Record) -> None:
        self._write("session", format=FORMAT, **header)

    def plan(self, subjects: Iterable[Subject], seconds: float) -> None:
        stored = [_stored(subject) for subject in subjects]
        self._write("plan", subjects=stored, expected_seconds=seconds)

    def trial(self, trial: Trial) -> None:
        samples = [asdict(sample) for sample in trial.samples]
        setup = trial.setup._asdict()
        self._write("trial", setup=setup, samples=samples, seconds=trial.seconds, fires=trial.fires)

    def outcome(self, subject: Subject, status: str, reason: str = "") -> None:
        """`status` is `done`, or says why not: `fail`, `error` or `not run`."""
        self._write("outcome", subject=_stored(subject), status=status, reason=reason)

    def check(self, name: str, measurements: Iterable[Measurement]) -> None:
        self._write("check", name=name, measurements=[asdict(each) for each in measurements])

    def event(self, mote: int | None, step: str, detail: str) -> None:
        self._write("event", mote=mote, step=step, detail=detail)

    def links(self, survey: Survey) -> None:
        links = [
            {"sender": sender, "receiver": receiver, "heard": heard, "sent": sent}
            for (sender, receiver), (heard, sent) in survey.links().items()
        ]
        self._write("links", links=links)

    def health(self, rack: Rack) -> None:
        """What each mote's counts have grown by since the last such record."""
        counts = {
            id: mote.tally + Counter(damaged=mote.decoder.damaged)
            for id, mote in rack.motes.items()
        }
        grown = {id: now - self._health.get(id, Counter()) for id, now in counts.items()}
        self._write("health", motes=grown, builds=sorted(rack.builds))
        self._health = counts

    def tap(self, mote: int, to_mote: bool, data: bytes) -> None:
        self._traffic.add(self._seconds_before + self.rack_seconds(), mote, to_mote, data)

    def close(self) -> None:
        try:
            self._write("end")
        finally:
            self._traffic.close()

    def _write(self, kind: str, **fields: Any) -> None:
        clocks = {
            "at": time.time(),
            "rack_seconds": self.rack_seconds(),
            "wall_seconds": time.monotonic() - self._began,
        }
        self._journal.append({"type": kind, **clocks, **fields})
        self._traffic.flush()


def _stored(subject: Subject) -> Any:
    return subject if isinstance(subject, str) else asdict(subject)
