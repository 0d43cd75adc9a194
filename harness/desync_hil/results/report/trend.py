"""Runs side by side, as a page with the trend over the nights."""

import os
import statistics
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from desync_hil.analysis.measurement import Measurement
from desync_hil.results.changes import FALSE_ALARM, Series
from desync_hil.results.compare import Night, Quantity
from desync_hil.results.report import findings, rack_trend
from desync_hil.results.report.files import REPORT, is_stream, write_text
from desync_hil.results.report.page import render

_WIDE = 10  # runs in a table of cells or measurements; the rest of the page shows them all


def write_trend(nights: Sequence[Night], has_baseline: bool, path: Path) -> None:
    from desync_hil.results.report.trend_figures import trend_svgs

    shown = list(enumerate(nights, 1))[-_WIDE:]
    measurements: dict[tuple[str, str], dict[int, Measurement]] = {}
    for number, night in shown:
        for check in night.summary.checks:
            for each in check.measurements:
                measurements.setdefault((check.name, each.name), {})[number] = each
    summaries = [night.summary for night in nights]
    page = render(
        "trend.html",
        nights=nights,
        shown=shown,
        has_baseline=has_baseline,
        judged=findings.judged_runs(nights, has_baseline),
        findings=findings,
        reports=[_link(night.folder / REPORT, path) for night in nights],
        rack_rows=rack_trend.rows(summaries),
        rack_remarks=list(rack_trend.remarks(summaries)),
        medians=_medians(nights),
        figures_shown=_figures_shown(nights),
        measurements=measurements,
        figures=trend_svgs(nights),
        false_alarm=FALSE_ALARM,
    )
    write_text(path, page)


def _link(target: Path, page: Path) -> str | None:
    """A relative link, so that the nights can be moved or served together."""
    if not target.is_file():
        return None
    start = Path() if is_stream(page) else Path(os.path.realpath(page)).parent
    return quote(os.fsencode(os.path.relpath(os.path.realpath(target), start)))


def _medians(nights: Sequence[Night]) -> dict[Quantity, list[float | None]]:
    """Return for each run the median ratio of a fitted figure to the one that its cells set."""
    found = {}
    for quantity in Quantity:
        medians = []
        for night in nights:
            ratios = [
                figure.value / figure.wanted
                for (series, each), figure in night.figures.items()
                if each == quantity and not series.test and figure.wanted
            ]
            medians.append(statistics.median(ratios) if ratios else None)
        if any(medians):
            found[quantity] = medians
    return found


def _figures_shown(nights: Sequence[Night]) -> list[tuple[Series, Quantity]]:
    """Choose the fitted figures to show: those of observed cells, and any other that has
    shifted.
    """
    shifted = {
        key
        for night in nights
        for key, change in night.comparison.figures.items()
        if change.shifted
    }
    keys = dict.fromkeys(key for night in reversed(nights) for key in night.figures)
    return [(series, each) for series, each in keys if series.test or (series, each) in shifted]
