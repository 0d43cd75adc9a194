"""A run's summary for a terminal."""

import itertools
from collections.abc import Iterator, Sequence

from desync_hil.escape import escape
from desync_hil.plural import some_of
from desync_hil.rack.events import Step
from desync_hil.results import coverage, wording
from desync_hil.results.images import file_names
from desync_hil.results.summary import CellSummary, CheckSummary, Summary


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def progress(summary: Summary) -> str:
    """How far a run that goes on has got. It is empty for any other."""
    running = summary.running
    if not running:
        return ""
    left = "there is no estimate of the time that is left"
    if running.seconds_left is not None:
        left = f"about {duration(running.seconds_left)} is left"
    done = f"{running.tests_done} of {len(summary.tests)} tests are done"
    return f"It is running: {done}, and {left}."


def table(rows: Sequence[Sequence[str]], align: str) -> Iterator[str]:
    """Lay rows out in columns. `align` has a < or a > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, align, widths, strict=True)
        yield "  ".join(f"{text:{side}{width}}" for text, side, width in cells).rstrip()


def summary_lines(summary: Summary, verbose: bool = False) -> Iterator[str]:
    """Return a run's summary as lines, with what failed at the end, next to the verdict.

    `verbose` adds every passing measurement.
    """
    parts = _tables(summary, verbose), _remarks(summary), _reasons(summary), _verdict(summary)
    return map(escape, itertools.chain(*parts))


def verdict_line(summary: Summary) -> str:
    return escape(
        f"{summary.verdict.upper()} on {summary.testbed} ({wording.rack(summary)})"
        f"{wording.caveats(summary)}, {summary.model} model, seed {summary.seed}"
    )


def _tables(summary: Summary, verbose: bool) -> Iterator[str]:
    if summary.checks:
        if verbose:
            rows = [row for check in summary.checks for row in _measurement_rows(check)]
            head = ("check", "measurement", "value", "limits", "verdict")
            yield from table([head, *rows], "<<><<")
        else:
            rows = list(map(_check_row, summary.checks))
            yield from table([("check", "within limits", "verdict"), *rows], "<><")
        yield ""
    if summary.cells:
        names = ("cell", "trials", "measured", "predicted", "distance", "closed form", "verdict")
        yield from table([names, *map(_cell_row, summary.cells)], "<>>>>><")
        yield ""
    if observed := [cell for cell in summary.cells if cell.observed]:
        columns = ("from the air", "watched", "α", "period, s", "noise, ms", "image", "test")
        yield from table([columns, *map(_fit_row, observed)], "<>>>><<")
        yield ""


def _remarks(summary: Summary) -> Iterator[str]:
    for why, entries in wording.not_run(summary).items():
        yield f"not run: {some_of([entry.id for entry in entries])}: {why}"
    if images := wording.tested_images(summary):
        yield f"flashed by tests: {images}"
    yield from wording.reuses(summary)
    yield from wording.air_and_controls(summary)
    for event in wording.steps(summary):
        if event.step != Step.VOID and event not in summary.quarantined:
            yield f"{wording.mote_of(event, summary)}: {event.step}: {event.detail}"
    for warning in (*wording.quarantines(summary), *wording.warnings(summary)):
        yield f"warning: {warning.subject}: {warning.text}"
    if summary.coverage:
        yield f"coverage: {coverage.sentence(summary.coverage)}"


def _reasons(summary: Summary) -> Iterator[str]:
    reasons = wording.reasons(summary)
    groups = wording.grouped(reasons)
    for verdict, subjects, text in groups:
        yield f"{verdict}: {subjects}"
        yield from (f"  {line}" for line in text.splitlines())
    if len(groups) > 1:
        first = reasons[0]
        yield f"start with {first.subject}: {first.text.partition(chr(10))[0]}"
    if reasons:
        yield ""


def _verdict(summary: Summary) -> Iterator[str]:
    flashed = sum(event.step == Step.FLASH for event in summary.events)
    yield verdict_line(summary)
    if summary.running:
        yield progress(summary)
    yield (
        f"{duration(summary.rack_seconds)} of rack time; motes flashed: {flashed}; "
        f"trials voided and repeated: {summary.voided}"
    )


def _check_row(check: CheckSummary) -> tuple[str, ...]:
    return check.name, wording.within_limits(check) or "-", check.state


def _measurement_rows(check: CheckSummary) -> Iterator[tuple[str, ...]]:
    if not check.measurements:
        yield check.name, "-", "-", "-", check.verdict
    for each in check.measurements:
        yield check.name, each.name, each.shown, each.limits, each.state


def _cell_row(cell: CellSummary) -> tuple[str, ...]:
    distance, paper = cell.distance, cell.models["paper"].mean
    return (
        cell.id,
        str(cell.trials),
        _spread(cell.measured_mean, cell.measured_sd),
        _spread(cell.predicted_mean, cell.predicted_sd),
        "-" if distance is None else f"{distance:+.2f} sd",
        "none" if paper is None else f"{paper:.0f}",
        cell.verdict,
    )


def _fit_row(cell: CellSummary) -> tuple[str, ...]:
    assert cell.observed
    images = file_names(cell.observed.image_names) or wording.image_of(cell)
    watched = duration(cell.watched_seconds) if cell.watched_seconds else "-"
    return cell.id, watched, *wording.fitted(cell), images, cell.observed.test.rpartition("::")[2]


def _spread(mean: float | None, sd: float | None) -> str:
    if mean is None:
        return "-"
    return f"{mean:.1f}" if sd is None else f"{mean:.1f} ± {sd:.1f}"
