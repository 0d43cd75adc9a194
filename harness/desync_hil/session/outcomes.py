"""Every outcome that pytest reports goes to the journal."""

import threading
from collections.abc import Sequence

import pytest

from desync_hil.errors import CannotWrite
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import JournalRecord, PytestOutcome, SelectionRecord, TestRecord
from desync_hil.session.blame import counts_as


class Outcomes:
    """A plugin of the main process. It holds its records back until a run has begun."""

    def __init__(self) -> None:
        self._recorder: Recorder | None = None
        self._waiting: list[JournalRecord] = []
        self._lock = threading.Lock()  # under xdist, the run begins in another thread
        self._session: pytest.Session | None = None
        self._worst: dict[str, TestRecord] = {}  # of each test in this session
        self._rerun_after: dict[str, str] = {}
        self._is_selected = False
        self.write_error: CannotWrite | None = None  # what has stopped the session

    def attach(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self.flush()

    def flush(self) -> None:
        """Write the records that wait, and raise CannotWrite if the journal does not take them."""
        with self._lock:
            while self._recorder and self._waiting:
                self._recorder.write(self._waiting[0])
                del self._waiting[0]

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        self._session = session

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._select([item.nodeid for item in session.items])

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: Sequence[str]) -> None:
        self._select(ids)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if not report.passed:
            outcome = PytestOutcome.ERROR if report.failed else PytestOutcome.SKIPPED
            self._write(
                TestRecord(
                    id=report.nodeid, outcome=outcome, reason=reason_of(report), collecting=True
                )
            )

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Journal a test's worst outcome: a pass only after its teardown, and anything else at
        once.
        """
        found, before = _judge(report), self._worst.get(report.nodeid)
        if str(report.outcome) == "rerun":
            self._rerun_after[report.nodeid] = f"it was run again after: {reason_of(report)}"
        if found and not found.reason:
            found = found.model_copy(update={"reason": self._rerun_after.get(report.nodeid, "")})
        if found and (before is None or _severity(found) > _severity(before)):
            self._worst[report.nodeid] = found
            if not _is_pass(found):
                self._write(found)
        worst = self._worst.get(report.nodeid)
        if report.when == "teardown" and worst and _is_pass(worst):
            self._write(worst)

    def _select(self, ids: Sequence[str]) -> None:
        if not self._is_selected:
            self._is_selected = True
            self._write(SelectionRecord(tests=tuple(ids)))

    def _write(self, record: JournalRecord) -> None:
        self._waiting.append(record)
        try:
            self.flush()
        except CannotWrite as error:
            self.write_error = error
            assert self._session
            self._session.shouldfail = "stopping, as the journal cannot be written"


def _judge(report: pytest.TestReport) -> TestRecord | None:
    """Return the record for one phase of a test, or None if that phase settles nothing."""
    expected = getattr(report, "wasxfail", None)
    if report.failed:
        outcome, reason = counts_as(report), reason_of(report)
    elif report.skipped and expected is None:
        outcome, reason = "skipped", reason_of(report)
    elif report.skipped:
        unjudged = getattr(report, "desync_hil_unjudged", None)
        if unjudged is None:
            outcome, reason = "xfailed", str(expected)
        else:
            outcome, reason = "skipped", unjudged
    elif report.passed and report.when == "call":
        outcome = "passed" if expected is None else "xpassed"
        reason = expected or ""
    else:
        return None
    return TestRecord(
        id=report.nodeid,
        outcome=PytestOutcome(outcome),
        reason=str(reason),
        by_model=is_by_model(report),
    )


def is_by_model(report: pytest.TestReport) -> bool:
    """Whether the test ended at a model's verdict on a cell, and so says no more than the cell."""
    return getattr(report, "desync_hil_by_model", False)


def _severity(entry: TestRecord) -> int:
    return list(PytestOutcome).index(entry.outcome)


def _is_pass(entry: TestRecord) -> bool:
    return entry.outcome in (PytestOutcome.PASSED, PytestOutcome.XPASSED, PytestOutcome.XFAILED)


def reason_of(report: pytest.TestReport | pytest.CollectReport) -> str:
    """Return the reason for a test's outcome. The pointers that a failure is given are left out, as
    those differ from run to run.
    """
    reason = getattr(report, "desync_hil_reason", None)
    if reason is not None:
        return str(reason)
    if isinstance(report.longrepr, tuple):
        return report.longrepr[2].removeprefix("Skipped: ").removeprefix("not run: ")
    if crash := getattr(report.longrepr, "reprcrash", None):
        return f"{crash.message}\nat {crash.path}:{crash.lineno}"
    return report.longreprtext
