"""pytest prints a failure in full under its own heading. Later mentions keep to its first line."""

from dataclasses import replace
from typing import Any, TypeVar

from desync_hil.results.summary import CellSummary, CheckSummary, Summary
from desync_hil.results.tests import TestSummary
from desync_hil.results.verdict import Verdict
from desync_hil.session.outcomes import reason_of

_Entry = TypeVar("_Entry", CellSummary, CheckSummary, TestSummary)


def keep_short_summary_short(terminal: Any) -> None:
    """Keep pytest's list of failed tests short. In CI or with -vv it would repeat each message."""
    if _printed(terminal):
        terminal.config.option.force_short_summary = True


def without_repeats(summary: Summary, terminal: Any) -> Summary:
    """Shorten to its first line each failure that pytest has already printed in full.

    An error stays whole, as it ends with its cure.
    """
    printed = _printed(terminal)

    def shortened(entry: _Entry) -> _Entry:
        if entry.verdict == Verdict.FAIL and any(entry.reason in text for text in printed):
            return replace(entry, reason=entry.reason.partition("\n")[0])
        return entry

    return replace(
        summary,
        checks=[shortened(check) for check in summary.checks],
        cells=[shortened(cell) for cell in summary.cells],
        tests=[shortened(test) for test in summary.tests],
    )


def _printed(terminal: Any) -> list[str]:
    if terminal.config.getoption("tbstyle") in ("no", "line"):
        return []
    reports = [*terminal.stats.get("failed", ()), *terminal.stats.get("error", ())]
    return list(map(reason_of, reports))
