"""Wrong firmware is a failure, a broken rack an error, and work left undone a skip."""

import pytest

from desync_hil.errors import DesyncHilError, FirmwareError, NotRun, RackError


def assign_blame(item: pytest.Item, report: pytest.TestReport, error: BaseException) -> None:
    """What it adds to the report goes with it from an xdist worker to the controller."""
    if not report.failed:
        if isinstance(error, RackError | NotRun):  # an xfail mark expects no such thing
            report.desync_hil_unjudged = str(error)  # type: ignore[attr-defined]
        return
    if not isinstance(error, DesyncHilError):
        return
    if isinstance(error, NotRun):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), (item.location[1] or 0) + 1, f"not run: {error}")
        return
    if not item.config.getoption("fulltrace", False):
        report.longrepr = str(error)
    # pytest and JUnit tell a failure from an error only by the phase that it came in.
    if report.when != "teardown":
        report.when = "call" if isinstance(error, FirmwareError) else "setup"


def stands(item: pytest.Item, report: pytest.TestReport, error: BaseException) -> bool:
    """Whether this is a failure that no second try may undo."""
    is_assertion = isinstance(error, AssertionError | pytest.fail.Exception)
    return report.failed and is_assertion and not is_time_limit(error) and uses_rack(item)


def is_time_limit(error: BaseException) -> bool:
    """pytest-timeout has no exception of its own."""
    return isinstance(error, pytest.fail.Exception) and str(error).startswith("Timeout ")


def uses_rack(item: pytest.Item) -> bool:
    return "rack" in getattr(item, "fixturenames", ())
