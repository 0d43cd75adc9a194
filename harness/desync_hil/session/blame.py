"""Wrong firmware is a failure, a broken rack an error, and work left undone a skip."""

import pytest

from desync_hil.errors import DesyncHilError, FirmwareError, ModelVerdict, NotRun, RackError
from desync_hil.runner.time_limit import is_time_limit


def assign_blame(item: pytest.Item, report: pytest.TestReport, error: BaseException) -> None:
    """What it adds to the report goes with it from an xdist worker to the controller."""
    if not report.failed:
        if _is_xfail_without_run(item, report):
            report.desync_hil_unjudged = report.wasxfail  # type: ignore[attr-defined]
        if isinstance(error, RackError | NotRun):  # an xfail mark expects no such thing
            report.desync_hil_unjudged = str(error)  # type: ignore[attr-defined]
        return
    if not isinstance(error, DesyncHilError):
        return
    if isinstance(error, NotRun):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), (item.location[1] or 0) + 1, f"not run: {error}")
        return
    report.desync_hil_by_model = isinstance(error, ModelVerdict)  # type: ignore[attr-defined]
    if not item.config.getoption("fulltrace", False):
        report.longrepr = str(error)
    # pytest and JUnit tell a failure from an error only by the phase that it came in.
    if report.when != "teardown":
        report.when = "call" if isinstance(error, FirmwareError) else "setup"


def _is_xfail_without_run(item: pytest.Item, report: pytest.TestReport) -> bool:
    is_barred = any(not mark.kwargs.get("run", True) for mark in item.iter_markers("xfail"))
    return is_barred and report.when == "setup" and hasattr(report, "wasxfail")


def stands(item: pytest.Item, report: pytest.TestReport, error: BaseException) -> bool:
    """Whether this is a failure that no second try may undo."""
    is_assertion = isinstance(error, AssertionError | pytest.fail.Exception)
    return report.failed and is_assertion and not is_time_limit(error) and uses_rack(item)


def uses_rack(item: pytest.Item) -> bool:
    return "rack" in getattr(item, "fixturenames", ())
