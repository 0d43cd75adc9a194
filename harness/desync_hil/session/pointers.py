"""Adds to a failure's report where it happened, how to look at that, and how to repeat it."""

import contextlib
import math
from dataclasses import asdict, dataclass

import pytest

from desync_hil.analysis.setup import Setup
from desync_hil.errors import ModelVerdict
from desync_hil.escape import escape
from desync_hil.model import Cell
from desync_hil.results import failures
from desync_hil.results.failures import Stretch
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import FailureRecord, Status, StoredStretch, Subject
from desync_hil.results.timeline import racks_in
from desync_hil.results.timeline.harness import Bookmark, RackJournal
from desync_hil.runner.options import Options
from desync_hil.session.outcomes import reason_of
from desync_hil.session.repeat import from_start, repeat_command, sharing_trials
from desync_hil.session.running_test import RunningTest


@dataclass
class _Turn:
    """A test's time on this process's rack, in the seconds of the serial logs."""

    item: pytest.Item
    bookmark: Bookmark
    began: float
    ended: float = math.inf


class Pointers:
    """Points each failure into the timeline. It keeps where each test begins in the journal, so
    that a failure reads only its own part.
    """

    def __init__(
        self, options: Options, testbed: str, seed: int, recorder: Recorder, running: RunningTest
    ) -> None:
        self._options = options
        self._testbed = testbed
        self._seed = seed
        self._recorder = recorder
        self._running = running
        self._origin = recorder.log_seconds - recorder.rack_seconds()
        self._turns: list[_Turn] = []
        self._first_asked: dict[Subject | Setup, Bookmark] = {}
        self._failed_checks: dict[str, Stretch] = {}

    def begin(self) -> None:
        """Note where a rack test begins, before it writes anything in the journal."""
        seconds = self._recorder.log_seconds
        if self._turns:
            self._turns[-1].ended = seconds
        bookmark = Bookmark()
        with contextlib.suppress(OSError):  # the test's own records will say what is wrong
            bookmark = Bookmark(self._recorder.journal_path.stat().st_size, self._origin)
        self._turns.append(_Turn(self._running.item, bookmark, seconds))

    def note_subjects(self) -> None:
        """Remember the running test as the first to ask for its cells and checks, if it is."""
        for subject in self._running.judged:
            self._first_asked.setdefault(_sharing_key(subject), self._turns[-1].bookmark)

    def point(
        self, item: pytest.Item, report: pytest.TestReport, error: BaseException, ready_at: float
    ) -> None:
        """Add the pointers to a failure's report, and journal them for the HTML report.

        DesyncHilError is raised if the run's folder cannot be read or written.
        `ready_at` is the rack time that this session spent before its first work.
        """
        recorder = self._recorder
        recorder.flush()
        self.note_subjects()
        stretch = self._stretch(error)
        repeated = self._to_repeat(item)
        repeat = self._command(item, repeated)
        stored = StoredStretch(**asdict(stretch))
        recorder.write(
            FailureRecord(id=item.nodeid, session=recorder.session, stretch=stored, repeat=repeat)
        )
        look = stretch.command(from_start(item.config, recorder.folder))
        lines = [f"where:  {stretch}", f"look:   {look}", f"repeat: {repeat}"]
        seconds = self._seconds_in_repeat(stretch, repeated, ready_at)
        if seconds is not None and f"{seconds:.3f}" != f"{stretch.until:.3f}":
            lines.append(f"when:   in that repeat, {stretch.until:.3f} s comes at {seconds:.3f} s")
        text = escape("\n".join(lines))
        report.desync_hil_reason = reason_of(report)  # type: ignore[attr-defined]
        if add_section := getattr(report.longrepr, "addsection", None):
            add_section("desync-hil", text)
        else:
            report.longrepr = f"{report.longreprtext}\n\n{text}"

    def _to_repeat(self, item: pytest.Item) -> list[pytest.Item]:
        """Return the tests that have to run for this one to get the same numbers again.

        An opaque rack is never renewed, so there each test depends on all that ran before it.
        """
        if not (self._options.emulated and self._options.testbed.emulator.opaque):
            return sharing_trials(item)
        earlier = [turn.item for turn in self._turns]
        sharers = [sharer for each in earlier for sharer in sharing_trials(each)]
        return list(dict.fromkeys([*earlier, *sharers]))

    def _command(self, item: pytest.Item, repeated: list[pytest.Item]) -> str:
        if len(repeated) > len(sharing_trials(item)):  # they may be hundreds
            with contextlib.suppress(OSError):
                folder = self._recorder.folder / "repeat"
                return repeat_command(repeated, self._testbed, self._seed, list_in=folder)
        return repeat_command(repeated, self._testbed, self._seed)

    def _seconds_in_repeat(
        self, stretch: Stretch, repeated: list[pytest.Item], ready_at: float
    ) -> float | None:
        """Return the rack time at which a repeat will reach this failure, or None if that is
        unknown.

        A repeat gets its rack ready in the same time, and then runs only its own tests.
        """
        if not self._options.emulated or stretch.worker != self._since(Bookmark()).worker:
            return None
        seconds, ready = ready_at, self._origin + ready_at
        for turn in self._turns:
            if turn.item not in repeated:
                continue
            began = max(turn.began, ready)
            if began - 1e-6 <= stretch.until <= turn.ended:
                return seconds + stretch.until - began
            seconds += max(turn.ended - began, 0)
        return None

    def _stretch(self, error: BaseException) -> Stretch:
        """Return the stretch of the timeline that explains a failure.

        That is a failed cell's or check's, if the test ended at it or at a model's verdict.
        Otherwise it is what led up to the failure in the test itself.
        """
        for subject, ended in self._running.judged.items():
            is_cause = ended == self._recorder.rack_seconds()
            if isinstance(error, ModelVerdict):
                is_cause = not isinstance(subject, str)
            stretch = self._failure_of(subject) if is_cause else None
            if stretch:
                return stretch
        rack = self._since(self._turns[-1].bookmark)
        return failures.of_running_test(rack, self._recorder.log_seconds)

    def _failure_of(self, subject: Subject) -> Stretch | None:
        run = self._recorder.run
        if self._recorder.session == 1:
            racks = [self._since(self._first_asked[_sharing_key(subject)])]
        else:  # an earlier session may have done the work, on any worker
            racks = racks_in(self._recorder.folder)
        if isinstance(subject, str):
            stretch = self._failed_checks.get(subject) or failures.of_check(racks, subject)
            if stretch:
                self._failed_checks[subject] = stretch
            return stretch
        result = run.result(subject, run.header.model)
        is_cut_short = subject in run.outcomes and run.outcomes[subject].status == Status.FAIL
        if is_cut_short or (result.trials and result.verdict == "fail"):
            return failures.of_cell(racks, subject, result)
        return None

    def _since(self, bookmark: Bookmark) -> RackJournal:
        return RackJournal(self._recorder.journal_path, bookmark)


def _sharing_key(subject: Subject) -> Subject | Setup:
    """Return a key that is equal for cells that share trials, as they differ only in threshold."""
    return Setup.of(subject) if isinstance(subject, Cell) else subject
