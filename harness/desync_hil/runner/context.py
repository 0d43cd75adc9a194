"""What every piece of work is given: the options, the journal, the rack and the running test."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from desync_hil.errors import NotRun
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import Subject, WarningRecord
from desync_hil.results.run import Run
from desync_hil.runner.connection import Connection
from desync_hil.runner.options import Options


class Test(Protocol):
    """The running test, as far as the runner needs it. session/ has pytest's side of this."""

    #: The cells and checks that it has asked for, and the rack time at which each was done.
    judged: dict[Subject, float]

    @property
    def id(self) -> str: ...

    def progress(self, text: str) -> None: ...

    def note(self, name: str, value: object) -> None:
        """Add a property to the test's report."""

    def expect(self, seconds: float) -> None:
        """Make room in the test's time limit for work that takes up to so long."""

    def time_limit_as_error(self, work: object) -> AbstractContextManager[None]:
        """Turn the end of the test's time into a RackError that names the work."""

    def require_own_fixture(self) -> None:
        """Raise InputError while a fixture that outlives the test is being set up."""


@dataclass(frozen=True)
class Context:
    options: Options
    recorder: Recorder
    connection: Connection
    test: Test

    @property
    def run(self) -> Run:
        return self.recorder.run

    def afford(self, seconds: float) -> None:
        """Raise NotRun unless the budget has so much rack time left."""
        budget = self.options.budget
        if budget is not None and self.recorder.rack_seconds() + seconds > budget:
            raise NotRun("the time budget is used up")

    def warn(self, text: str) -> None:
        """Warn about the running test. The text is shown beside the verdict, and fails nothing."""
        self.recorder.write(WarningRecord(subject=self.test.id, text=text))
