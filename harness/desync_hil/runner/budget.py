"""Records how each cell and check ended, and how much of the budget is left."""

import contextlib
from collections.abc import Iterator

from desync_hil.errors import DesyncHilError, FirmwareError, NotRun
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import ReusedRecord, Status, Subject, WarningRecord
from desync_hil.runner.running_test import RunningTest
from desync_hil.runner.time_limit import time_limit_as_error


class Budget:
    def __init__(
        self, recorder: Recorder, running_test: RunningTest, seconds: float | None
    ) -> None:
        self.recorder = recorder
        self.run = recorder.run
        self.running_test = running_test
        self._seconds = seconds

    def afford(self, seconds: float) -> None:
        if self._seconds is not None and self.recorder.rack_seconds() + seconds > self._seconds:
            raise NotRun("the time budget is used up")

    @contextlib.contextmanager
    def outcome_of(self, subject: Subject) -> Iterator[None]:
        earlier = self.run.outcomes.get(subject)
        if earlier and earlier.status == Status.FAIL:  # a second try must not hide it
            self.running_test.judged[subject] = self.recorder.rack_seconds()
            raise FirmwareError(earlier.reason)
        try:
            with time_limit_as_error(subject):
                yield
        except DesyncHilError as error:
            self.recorder.outcome(subject, _status_of(error), str(error))
            raise
        finally:
            self.running_test.judged[subject] = self.recorder.rack_seconds()
        self.recorder.outcome(subject, Status.DONE)

    def warn(self, text: str) -> None:
        """About the running test. It is shown beside the verdict, and fails nothing."""
        self.recorder.write(WarningRecord(subject=self.running_test.id, text=text))

    def reusing(self, subject: Subject, trials: int = 0) -> None:
        """Say that a verdict which was given before is given again, with no new work."""
        if earlier := self.run.outcomes.get(subject):
            resumed = earlier.session != self.recorder.session
            test = self.running_test.id
            self.recorder.write(
                ReusedRecord(id=str(subject), test=test, trials=trials, resumed=resumed)
            )
            self.running_test.note(f"{subject} reused", "no new trial ran")


def _status_of(error: DesyncHilError) -> Status:
    if isinstance(error, NotRun):
        return Status.NOT_RUN
    return Status.FAIL if isinstance(error, FirmwareError) else Status.ERROR
