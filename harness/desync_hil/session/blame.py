"""Wrong firmware is a failure, a broken rack an error, and work left undone a skip."""

import pytest

from desync_hil.errors import DesyncHilError, FirmwareError, NotRun


def assign_blame(item: pytest.Item, report: pytest.TestReport, error: DesyncHilError) -> None:
    if isinstance(error, NotRun):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), (item.location[1] or 0) + 1, f"not run: {error}")
        return
    if not item.config.getoption("fulltrace", False):
        report.longrepr = str(error)
    # pytest and JUnit tell a failure from an error only by the phase that it came in.
    if report.when != "teardown":
        report.when = "call" if isinstance(error, FirmwareError) else "setup"
