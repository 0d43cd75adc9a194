"""Wrong firmware is a failure, a broken rack or host an error, and work left undone a skip.

pytest tells a failure from an error only by the phase that it came in. A report keeps its true
phase, as other plugins rely on that, and we add what it counts as. Whatever we add to a report goes
with it from an xdist worker to the controller.
"""

import traceback
from collections.abc import Generator
from typing import Any

import pytest

from desync_hil.errors import DesyncHilError, FirmwareError, ModelVerdict, NotRun, RackError
from desync_hil.session.time_limit import is_time_limit


def assign_blame(item: pytest.Item, report: pytest.TestReport, error: BaseException) -> None:
    causes = causes_in(error)
    if not report.failed:
        if _is_xfail_without_run(item, report):
            report.desync_hil_unjudged = report.wasxfail  # type: ignore[attr-defined]
        # An xfail mark expects no such thing.
        if all(isinstance(each, RackError | NotRun) or _is_hosts(item, each) for each in causes):
            report.desync_hil_unjudged = str(error) or repr(error)  # type: ignore[attr-defined]
        return
    if all(isinstance(each, NotRun) for each in causes):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), (item.location[1] or 0) + 1, f"not run: {causes[0]}")
        return
    if any(isinstance(each, FirmwareError) for each in causes):
        if report.when == "setup":
            report.desync_hil_counts_as = "failed"  # type: ignore[attr-defined]
    elif all(isinstance(each, DesyncHilError) or _is_hosts(item, each) for each in causes):
        report.desync_hil_counts_as = "error"  # type: ignore[attr-defined]
    report.desync_hil_by_model = isinstance(error, ModelVerdict)  # type: ignore[attr-defined]
    is_ours = all(isinstance(each, DesyncHilError) for each in causes)
    if is_ours and not item.config.getoption("fulltrace", False):
        report.longrepr = "\n".join(map(str, causes))


def causes_in(error: BaseException) -> list[BaseException]:
    """Return the errors inside an exception group, or else the one error.

    pytest makes a group of what several finalizers raise, and so does a test's task group.
    """
    if isinstance(error, BaseExceptionGroup):
        return [cause for each in error.exceptions for cause in causes_in(each)]
    return [error]


def _is_hosts(item: pytest.Item, error: BaseException) -> bool:
    """Whether memory or time ran out, or the harness itself broke down."""
    if isinstance(error, DesyncHilError) or not uses_rack(item):
        return False
    if isinstance(error, MemoryError) or is_time_limit(error):
        return True
    are_ours = [
        str(frame.f_globals.get("__name__")).startswith("desync_hil.")
        and not frame.f_code.co_name.startswith("pytest_")  # a hook only passes it on
        for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    if isinstance(error, AssertionError):  # which a test's own callback may raise
        return any(are_ours[-1:])
    return isinstance(error, Exception) and any(are_ours)


def _is_xfail_without_run(item: pytest.Item, report: pytest.TestReport) -> bool:
    is_barred = any(not mark.kwargs.get("run", True) for mark in item.iter_markers("xfail"))
    return is_barred and report.when == "setup" and hasattr(report, "wasxfail")


def stands(item: pytest.Item, report: pytest.TestReport, error: BaseException) -> bool:
    """Whether this is a failure that no second try may undo."""
    is_assertion = any(
        isinstance(each, AssertionError | pytest.fail.Exception) and not _is_hosts(item, each)
        for each in causes_in(error)
    )
    return report.failed and is_assertion and uses_rack(item)


def uses_rack(item: pytest.Item) -> bool:
    return "rack" in getattr(item, "fixturenames", ())


def counts_as(report: pytest.TestReport) -> str:
    """Return whether a report that pytest has as failed counts as `failed` or as `error`."""
    return getattr(report, "desync_hil_counts_as", "failed" if report.when == "call" else "error")


class BlameReporter:
    """The plugin that has the terminal and JUnit show what each report counts as."""

    def __init__(self, config: pytest.Config) -> None:
        is_worker = hasattr(config, "workerinput")
        self._writes_junit = bool(config.getoption("xmlpath", None)) and not is_worker
        self._failed_subtests: dict[str, list[pytest.TestReport]] = {}  # by test

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report: Any) -> tuple[str, str, str] | None:
        kind = getattr(report, "desync_hil_counts_as", None)
        return (kind, kind[0].upper(), kind.upper()) if kind and report.failed else None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> Generator[None, None, None]:
        when = report.when
        if when == "call":
            self._follow_subtests(report)
        if self._writes_junit and report.failed and when != "teardown":
            # pytest's JUnit writer has no hook. It reads the phase while the report is logged.
            report.when = "call" if counts_as(report) == "failed" else "setup"
        try:
            return (yield)
        finally:
            report.when = when

    def _follow_subtests(self, report: pytest.TestReport) -> None:
        """Count a test as an error if its subtests only ended in errors. pytest would fail it."""
        if hasattr(report, "context"):  # as only a subtest's report does
            if report.failed:
                self._failed_subtests.setdefault(report.nodeid, []).append(report)
            return
        failed = self._failed_subtests.pop(report.nodeid, [])
        if report.passed and {counts_as(each) for each in failed} == {"error"}:
            report.outcome, report.longrepr = "failed", failed[0].longrepr
            report.desync_hil_counts_as = "error"  # type: ignore[attr-defined]
