"""A run's summary in Markdown. Users' text appears only as code, where nothing is markup."""

import re
from collections.abc import Iterator

from desync_hil.escape import escape
from desync_hil.results import wording
from desync_hil.results.summary import Summary
from desync_hil.results.text import duration, progress

# GitHub drops a job summary of more than 1 MiB.
_REASONS, _REASON_LENGTH, _ROWS = 30, 3000, 500


def markdown(summary: Summary) -> str:
    images = wording.tested_images(summary)
    blocks = [
        f"## {summary.verdict.upper()} on {_code(summary.testbed)} ({wording.rack(summary)})"
        + wording.caveats(summary),
        f"{wording.headline(summary)} Plan {_code(summary.plan)}, {summary.model} model, "
        f"seed {summary.seed}, {duration(summary.rack_seconds)} of rack time.",
        *([progress(summary)] if summary.running else []),
        f"Firmware: {_code(wording.build(summary))}",
        *([f"Flashed by tests: {_code(images)}"] if images else []),
        *_reasons(summary),
        *map(_code, wording.reuses(summary)),
        *map(_code, wording.air_and_controls(summary)),
        *_checks(summary),
        *_cells(summary),
    ]
    return escape("\n\n".join(blocks) + "\n")


def _reasons(summary: Summary) -> Iterator[str]:
    reasons = wording.quarantines(summary) + wording.grouped(wording.reasons(summary))
    reasons += wording.warnings(summary)
    for reason in reasons[:_REASONS]:
        yield f"**{reason.verdict}** {_code(reason.subject)}"
        text = reason.text
        if len(text) > _REASON_LENGTH:
            text = text[:_REASON_LENGTH] + "…"
        fence = _backticks(text, 3)
        yield f"{fence}text\n{text}\n{fence}"
    if len(reasons) > _REASONS:
        yield f"The report has {len(reasons) - _REASONS} more."
    for why, entries in wording.not_run(summary).items():
        names = ", ".join(_code(entry.id) for entry in entries[:_REASONS])
        more = f" and {len(entries) - _REASONS} more" if len(entries) > _REASONS else ""
        yield f"**not run** ({_code(why)}): {names}{more}"


def _checks(summary: Summary) -> Iterator[str]:
    lines = []
    for check in summary.checks:
        lines.append(f"- {_code(check.name)}: {check.state}")
        lines += [
            f"  - {_code(each.name)}: {_code(each.shown)}, "
            f"limits {_code(each.limits)}, {each.state}"
            for each in check.measurements
        ]
    if lines:
        yield from _folded("Checks", [], lines)


def _cells(summary: Summary) -> Iterator[str]:
    head = ["| Cell | Trials | Measured | Predicted | Distance, sd | Verdict |"]
    head.append("|---|--:|--:|--:|--:|---|")
    lines = [
        f"| {cell.id} | {cell.trials} | {wording.measured(cell)} "
        f"| {wording.spread(cell.predicted_mean, cell.predicted_sd)} "
        f"| {wording.number(cell.distance, '+.2f')} | {cell.verdict} |"
        for cell in summary.cells
    ]
    if lines:
        yield from _folded("Cells", head, lines)
    if observed := [cell for cell in summary.cells if cell.observed]:
        lines = [
            "- {} of {}: α {}, period {} s, timing error {} ms".format(
                cell.id, _code(wording.image_of(cell)), *wording.fitted(cell)
            )
            for cell in observed
        ]
        yield from _folded("From the air", [], lines)


def _folded(title: str, head: list[str], lines: list[str]) -> Iterator[str]:
    yield f"<details><summary>{title}</summary>"
    yield "\n".join([*head, *lines[:_ROWS]])
    if len(lines) > _ROWS:
        yield f"The report has {len(lines) - _ROWS} more."
    yield "</details>"


def _code(text: str) -> str:
    line = " ".join(text.splitlines())
    ticks = _backticks(line, 1)
    return f"{ticks} {line} {ticks}" if "`" in line or not line else f"`{line}`"


def _backticks(text: str, least: int) -> str:
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])
