"""pytest prints a failure in full under its own heading. Later mentions keep to its first line."""

from typing import Any

from desync_hil.results.journal import Record
from desync_hil.session.outcomes import reason_of


def keep_short_summary_short(terminal: Any) -> None:
    """In CI, and with -vv, pytest's list of failed tests would have each message whole."""
    if _printed(terminal):
        terminal.config.option.force_short_summary = True


def without_repeats(summary: Record, terminal: Any) -> Record:
    """What no test of this session has failed with stays whole."""
    printed = _printed(terminal)

    def shortened(entry: Record) -> Record:
        if any(entry["reason"] in text for text in printed):
            return entry | {"reason": entry["reason"].partition("\n")[0]}
        return entry

    return summary | {
        key: list(map(shortened, summary[key])) for key in ("checks", "cells", "tests")
    }


def _printed(terminal: Any) -> list[str]:
    if terminal.config.getoption("tbstyle") in ("no", "line"):
        return []
    reports = [*terminal.stats.get("failed", ()), *terminal.stats.get("error", ())]
    return list(map(reason_of, reports))
