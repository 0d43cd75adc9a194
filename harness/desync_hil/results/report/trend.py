"""Runs side by side: what changed, in words and as a page with the trend over nights."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from desync_hil.results import wording
from desync_hil.results.compare import FALSE_ALARM, Night, Series
from desync_hil.results.images import file_names
from desync_hil.results.report.files import write_text
from desync_hil.results.report.page import render
from desync_hil.results.verdict import Verdict

_WIDE = 10  # runs in a table; the figures show them all


def cells_of(nights: Sequence[Night]) -> list[Series]:
    """In the order of the latest run, then those that it lacks."""
    return list(dict.fromkeys(cell for night in reversed(nights) for cell in night.means))


def mean_of(night: Night, cell: Series) -> str:
    """The mean and, in brackets, the number of trials."""
    means = night.means.get(cell)
    return f"{sum(means) / len(means):.1f} ({len(means)})" if means else "–"


def conclusion(nights: Sequence[Night]) -> str:
    comparison = nights[-1].comparison
    if not comparison.shared:
        return "Nothing to compare: the latest run has no cell with trials in an earlier one."
    count, shared = len(comparison.moved), len(comparison.shared)
    parts = [f"{count} of {shared} cells moved beyond noise"] if count else []
    if comparison.shifted_overall and (overall := comparison.overall):
        way = "slower" if overall > 0 else "faster"
        parts.append(f"taken together, cells are {way} by {abs(overall):.1f} standard errors")
    if parts:
        return f"SHIFT in the latest run: {'; '.join(parts)}."
    where = f"all {shared} shared cells" if shared > 1 else "the one shared cell"
    return f"No shift: the latest run is within noise in {where}."


def remarks(nights: Sequence[Night]) -> Iterator[str]:
    """What else differs between the last two runs, or would mislead if it went unsaid."""
    old, new = nights[-2].summary, nights[-1].summary
    if (old.emulated, old.stand_in) != (new.emulated, new.stand_in):
        yield f"The rack changed from {wording.rack(old)} to {wording.rack(new)}."
    for what, was, now in (
        ("testbed", old.testbed, new.testbed),
        ("plan", old.plan, new.plan),
        ("model", old.model, new.model),
    ):
        if was != now:
            yield f"The {what} changed from {was} to {now}."
    if old.builds != new.builds and old.builds and new.builds:
        yield f"The build changed from {', '.join(old.builds)} to {', '.join(new.builds)}."
    if old.emulated and new.emulated and old.seed == new.seed:
        yield "The last two runs are emulated with one seed, so their trials are not independent."
    known = {(image.test, image.sha256) for image in old.images}
    tests = {test for test, _ in known}
    rebuilt = (e for e in new.images if e.test in tests and (e.test, e.sha256) not in known)
    if names := file_names(image.name for image in rebuilt):
        yield f"Tests flashed a new build of {names}."
    for (series, name), change in nights[-1].comparison.figures.items():
        if change.shifted:
            what = "α" if name == "alpha" else "period"
            yield f"The {what} of {series} went from {change.before:.4g} to {change.after:.4g}."
    before, after = map(_verdicts, nights[-2:])
    for name, verdict in after.items():
        if before.get(name, verdict) != verdict:
            yield f"{name} went from {before[name]} to {verdict}."


def _verdicts(night: Night) -> dict[str, Verdict]:
    checks = {check.name: check.verdict for check in night.summary.checks}
    return checks | {str(series): entry.verdict for series, entry in night.cells.items()}


def write_trend(nights: Sequence[Night], path: Path) -> None:
    from desync_hil.results.report.trend_figures import trend_svgs

    shown = list(enumerate(nights, 1))[-_WIDE:]
    measurements: dict[tuple[str, str], dict[int, object]] = {}
    for number, night in shown:
        for check in night.summary.checks:
            for each in check.measurements:
                measurements.setdefault((check.name, each.name), {})[number] = each
    page = render(
        "trend.html",
        nights=nights,
        shown=shown,
        cells=cells_of(nights),
        figures_shown=list(dict.fromkeys(key for night in nights[::-1] for key in night.figures)),
        mean_of=mean_of,
        measurements=measurements,
        conclusion=conclusion(nights),
        remarks=list(remarks(nights)),
        figures=trend_svgs(nights),
        false_alarm=FALSE_ALARM,
    )
    write_text(path, page)
