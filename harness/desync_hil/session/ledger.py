"""The books of a session: how each cell and check ended, and what is left of the budget."""

import contextlib
from collections.abc import Iterator

import pytest

from desync_hil.errors import DesyncHilError, FirmwareError, NotRun, RackError
from desync_hil.results.recorder import Recorder
from desync_hil.results.run import Subject
from desync_hil.session.blame import is_time_limit
from desync_hil.session.observer import TestObserver


class Ledger:
    def __init__(self, recorder: Recorder, observer: TestObserver, budget: float | None) -> None:
        self.recorder = recorder
        self.run = recorder.run
        self.observer = observer
        self._budget = budget

    def afford(self, seconds: float) -> None:
        if self._budget is not None and self.recorder.rack_seconds() + seconds > self._budget:
            raise NotRun("the time budget is used up")

    @contextlib.contextmanager
    def outcome_of(self, subject: Subject) -> Iterator[None]:
        earlier = self.run.outcomes.get(subject)
        if earlier and earlier["status"] == "fail":  # a second try must not hide it
            raise FirmwareError(earlier["reason"])
        try:
            with time_limit_as_error(subject):
                yield
        except DesyncHilError as error:
            status = "fail" if isinstance(error, FirmwareError) else "error"
            status = "not run" if isinstance(error, NotRun) else status
            self.recorder.outcome(subject, status, str(error))
            raise
        self.recorder.outcome(subject, "done")

    def reusing(self, subject: Subject, trials: int = 0) -> None:
        """Say that a verdict which was given before is given again, with no new work."""
        if earlier := self.run.outcomes.get(subject):
            resumed = earlier["session"] != self.recorder.session
            test = self.observer.test
            self.recorder.write(
                "reused", id=str(subject), test=test, trials=trials, resumed=resumed
            )
            self.observer.note(f"{subject} reused", "no new trial ran")


@contextlib.contextmanager
def time_limit_as_error(work: object) -> Iterator[None]:
    try:
        yield
    except pytest.fail.Exception as timeout:
        if not is_time_limit(timeout):
            raise
        raise RackError(f"{work} was cut short, with no verdict: {timeout}") from None
