"""A run's report: one HTML file that needs no other, no script and no network."""

import functools
from pathlib import Path

import jinja2
from markupsafe import Markup

from desync_hil.escape import escape
from desync_hil.results import coverage, wording
from desync_hil.results.failures import Stretch, failures_in
from desync_hil.results.report import curves, health, phases
from desync_hil.results.report.files import REPORT, write_text
from desync_hil.results.report.published import printed_cycles
from desync_hil.results.run import Run
from desync_hil.results.summary import Summary
from desync_hil.results.text import duration, progress
from desync_hil.results.timeline.event import HEADING
from desync_hil.results.verdict import Verdict

_AT_WORK = ("firing", "air", "report")  # kinds of event


def write_report(folder: Path, run: Run, summary: Summary, path: Path | None = None) -> None:
    """Write a run's report to `path`, by default in its own folder, or raise InputError."""
    failures = _failures(folder, summary)
    page = render(
        "report.html",
        summary=summary,
        noise=run.noise,
        figures=_figures(summary),
        correlations=list(curves.correlations(summary.cells)),
        plots=phases.phase_plots(folder, run, summary),
        racks=health.racks(summary, run.header),
        failures=failures,
        excerpt=_excerpt(folder, failures[0][1]) if failures else [],
        trials={cell.id: cell.trials for cell in summary.cells},
        has_printed_cycles=any(
            printed_cycles(cell.algorithm, cell.alpha, cell.threshold) for cell in summary.cells
        ),
        has_earlier_estimates=any(
            any(curves.fitted_earlier(cells)) for cells in curves.panels(summary.cells).values()
        ),
        own_model=run.header.model,
    )
    write_text(path or folder / REPORT, page)


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def _failures(folder: Path, summary: Summary) -> list[tuple[str, Stretch, str]]:
    """List each test that stands as failed: its id, where it first failed, and how to repeat it."""
    if summary.verdict != Verdict.FAIL:
        return []
    failed = {test.id for test in summary.tests if test.verdict == Verdict.FAIL}
    found: dict[str, tuple[str, Stretch, str]] = {}
    for record in failures_in(folder):
        if record.id in failed:
            found.setdefault(record.id, (record.id, Stretch.of(record), record.repeat))
    return list(found.values())


def _excerpt(folder: Path, stretch: Stretch) -> list[str]:
    """Return the last events before a failure, or nothing if they show only a network at work.

    That is so if the fault lies in figures over a whole stretch, or if no mote stands out and the
    nodes do nothing but fire.
    """
    if stretch.is_whole:
        return []
    events = stretch.excerpt(folder)
    if stretch.mote is None and all(event.kind in _AT_WORK for event in events):
        return []
    return [escape(str(event)) for event in events]


def _figures(summary: Summary) -> dict[str, Markup]:
    """Draw a figure of cycles against α for each algorithm. With only one α there is no curve, and
    Matplotlib is not loaded.
    """
    panels = curves.panels(summary.cells)
    figures = {}
    for algorithm in sorted({p.algorithm for p, entries in panels.items() if len(entries) > 1}):
        from desync_hil.results.report.convergence import convergence_svg

        own = {panel: entries for panel, entries in panels.items() if panel.algorithm == algorithm}
        figures[algorithm] = convergence_svg(own)
    return figures


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=wording.number, duration=duration)
    environment.globals.update(
        wording=wording,
        progress=progress,
        timeline_heading=HEADING,
        coverage=coverage,
        printed_cycles=printed_cycles,
        plot_size=(phases.WIDTH, phases.HEIGHT),
    )
    return environment
