"""The words and numbers that the HTML and the Markdown share."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from desync_hil.analysis.measurement import Measurement, State
from desync_hil.blame.table import Blame
from desync_hil.plural import plural, some_of
from desync_hil.rack.events import Step, names
from desync_hil.results.entries import RackEvent
from desync_hil.results.images import file_names
from desync_hil.results.migrations import was_impossible
from desync_hil.results.records import PytestOutcome
from desync_hil.results.summary import CellSummary, CheckSummary, NotRun, Summary
from desync_hil.results.verdict import Verdict

_IN_A_HEADLINE: dict[Verdict | State, str] = {
    Verdict.PASS: "passed",
    Verdict.FAIL: "failed",
    Verdict.ERROR: "could not be judged",
    Verdict.NOT_JUDGED: "only measured",
    State.NOT_TRIED: "not tried",
}


class Reason(NamedTuple):
    verdict: Verdict | State
    subject: str
    text: str


def reasons(summary: Summary) -> list[Reason]:
    """Whatever did not pass, failures first."""
    work = [Reason(check.verdict, check.name, check.reason) for check in summary.checks]
    work += [Reason(cell.verdict, cell.id, cell.reason) for cell in summary.cells]
    found = [
        Reason(verdict, subject, text.removeprefix(f"{subject}: "))
        for verdict, subject, text in work
        if verdict in (Verdict.FAIL, Verdict.ERROR)
    ]
    stated = {each.text for each in work}
    for test in summary.tests:
        if test.verdict.is_bad and test.reason not in stated:
            found.append(Reason(test.verdict, test.id, test.reason))
    found += [Reason(each.verdict, each.subject, each.reason) for each in summary.problems]
    return sorted(found, key=lambda reason: reason.verdict != Verdict.FAIL)


def grouped(found: Iterable[Reason]) -> list[Reason]:
    """Merge the reasons that have the same text, as one lost mote can cost dozens of cells."""
    sharing = defaultdict(list)
    for reason in found:
        sharing[reason.verdict, reason.text].append(reason.subject)
    return [
        Reason(verdict, some_of(subjects, 1), text) for (verdict, text), subjects in sharing.items()
    ]


def not_run(summary: Summary) -> dict[str, list[NotRun]]:
    """Group the cells, checks and tests that were not run by the reason why.

    A test such as `test_check[mesh]` is left out if its check or cell is listed.
    """
    if summary.running:
        return {}
    groups = defaultdict(list)
    for entry in summary.not_run:
        groups[entry.reason].append(entry)
    named = tuple(f"[{entry.id}]" for entry in summary.not_run)
    for test in summary.tests:
        if test.verdict == Verdict.INCOMPLETE and not test.id.endswith(named):
            groups[test.reason].append(NotRun(test.id, 0, test.reason))
    return dict(groups)


def headline(summary: Summary) -> str:
    """Count a run's outcomes, as in `Cells: 22 passed, 2 failed. Checks: 9 passed. Not run: 3.`"""
    counted = {
        "Cells": Counter(_IN_A_HEADLINE[cell.verdict] for cell in summary.cells),
        "Checks": Counter(_IN_A_HEADLINE[check.state] for check in summary.checks),
    }
    sentences = [
        _tally(title, counts, _IN_A_HEADLINE.values())
        for title, counts in counted.items()
        if counts
    ]
    if summary.tests:
        outcomes = Counter(test.outcome.value for test in summary.tests)
        sentences.append(_tally("Tests", outcomes, PytestOutcome))
    if not sentences:
        sentences.append("Nothing was judged.")
    if summary.not_run and not summary.running:
        sentences.append(f"Not run: {len(summary.not_run)}.")
    return " ".join(sentences)


def _tally(title: str, counts: Counter[str], order: Iterable[str]) -> str:
    parts = [f"{counts[word]} {word}" for word in order if counts[word]]
    return f"{title}: {', '.join(parts)}."


def caveats(summary: Summary) -> str:
    """What belongs in the verdict's own line, such as `, after 2 recoveries`."""
    text = ", still running" if summary.running else ""
    if summary.quarantined:
        text += f", with {_quarantined(summary)} in quarantine"
    # results.json counts a quarantine as a recovery, which it is only once the mote is back.
    if count := summary.recoveries - len(summary.quarantined):
        text += f", after {recoveries(count)}"
    if count := sum(test.outcome == PytestOutcome.XFAILED for test in summary.tests):
        text += f", with {plural(count, 'expected failure')}"
    worse = [air for air in summary.air if air.is_worse_than_stated]
    if worse:
        seen = "as a control confirms" if all(air.by_control for air in worse) else "unconfirmed"
        text += f", in worse air than its file states ({seen})"
    if len(summary.air) > len({air.rack for air in summary.air}):
        text += ", in air that changed"
    blames = [each.blame for each in summary.controls]
    if count := sum(not blame.convicts for blame in blames):
        text += f", after {plural(count, 'unconfirmed failure')}"
    if Blame.NO_CONTROL in blames:
        text += ", with no control"
    if count := len(warnings(summary)):
        text += f", with {plural(count, 'warning')}"
    return text


def recoveries(count: int) -> str:
    return "1 recovery" if count == 1 else f"{count} recoveries"


def _quarantined(summary: Summary) -> str:
    """Name the motes in quarantine by id alone, as the verdict's line is a heading in Markdown."""
    return names(sorted({event.mote for event in summary.quarantined if event.mote is not None}))


def mote_of(event: RackEvent, summary: Summary) -> str:
    """Name an event's mote, as in `mote 3`, or `mote 3 of lab2` in a run on several racks."""
    if event.rack == summary.testbed:
        return f"mote {event.mote}"
    return f"mote {event.mote} of {event.rack}"


def quarantines(summary: Summary) -> list[Reason]:
    """The motes that were still in quarantine at the end, each with the cause and the cure."""
    return [
        Reason(State.WARNING, f"{mote_of(event, summary)} is in quarantine", event.detail)
        for event in summary.quarantined
    ]


def steps(summary: Summary) -> list[RackEvent]:
    """What was done for motes and trials, and what befell them, but for routine flashing."""
    return [
        event
        for event in summary.events
        if event.step != Step.FLASH and not was_impossible(event.detail)
    ]


def air_and_controls(summary: Summary) -> Iterator[str]:
    """A sentence for each air that was found, and for each failure that was repeated."""
    for air in summary.air:
        rack = "" if air.rack == summary.testbed else f" of {air.rack}"
        by = "the control" if air.by_control else "the run's firmware"
        yield f"air{rack} after {air.rack_seconds / 60:.0f} min, by {by}: {air.air}"
    for each in summary.controls:
        yield f"failure of {each.id}: {each.reason}"


def reuses(summary: Summary) -> Iterator[str]:
    """A sentence for each verdict that was given again with no new work on the rack."""
    again = Counter((each.id, each.trials) for each in summary.reused if not each.resumed)
    for (subject, trials), count in again.items():
        stored = plural(trials, "stored trial") if trials else "stored measurements"
        times = "once more" if count == 1 else f"{count} more times"
        yield f"no new trial ran: {subject} was judged {times} on the same {stored}"
    if count := len({each.id for each in summary.reused if each.resumed}):
        yield f"no new trial ran for what an earlier session had finished: {count} cells and checks"


def rack_kind(emulated: bool, is_stand_in: bool) -> str:
    if is_stand_in:
        return "EMULATED stand-in"
    return "EMULATED" if emulated else "physical"


def rack(summary: Summary) -> str:
    return f"{rack_kind(summary.emulated, summary.stand_in)} rack"


def warnings(summary: Summary) -> list[Reason]:
    """List a run's warnings. A measurement's is given once, under the first check that gave it,
    because what is wrong inside a mote shows in every check.
    """
    found: dict[Measurement, Reason] = {}
    for check in summary.checks:
        for each in check.measurements:
            if each.state is State.WARNING:
                found.setdefault(each, Reason(each.state, check.name, each.explain()))
    texts = [(cell.id, text) for cell in summary.cells for text in cell.warnings]
    texts += [(each.subject, each.text) for each in summary.warnings]
    return [*found.values(), *(Reason(State.WARNING, *each) for each in texts)]


def build(summary: Summary) -> str:
    """The firmware under test, such as `v1.2: desync.elf, build 0000abcd`."""
    if summary.firmware:
        image = f"{file_names([summary.firmware.name])}, build {summary.firmware.build_id}"
    elif summary.builds:
        image = f"as on the motes, build {', '.join(summary.builds)}"
    else:
        image = "as on the motes"
    return f"{summary.label}: {image}" if summary.label else image


def tested_images(summary: Summary) -> str:
    """Name the images that tests have flashed. The text is empty if there are none."""
    return file_names(image.name for image in summary.images)


def image_of(cell: CellSummary) -> str:
    """The images that a cell is about."""
    if cell.observed and cell.observed.image_names:
        return ", ".join(cell.observed.image_names)
    return "the run's firmware"


def fitted(cell: CellSummary) -> tuple[str, str, str]:
    """Format a cell's α, period and timing error. ≈ marks a figure too rough to be judged."""

    def figure(value: float | None, margin: float | None, spec: str) -> str:
        if value is not None and margin is None:
            return f"≈{number(value, spec)}"
        return number(value, spec)

    fit = cell.fitted
    alpha = figure(fit.alpha, fit.alpha_margin, ".3f")
    return alpha, figure(fit.period, fit.period_margin, ".4f"), number(fit.sigma_ms, ".2f")


def within_limits(check: CheckSummary) -> str:
    """Say how many measurements are within their limits, as in `7 of 8`.

    The text is empty for a check that ended before it had measured anything.
    """
    states = Counter(each.state for each in check.measurements)
    parts = []
    if untried := states.pop(State.NOT_TRIED, 0):
        parts.append(f"{untried} not tried")
    if warned := states.pop(State.WARNING, 0):
        parts.append(plural(warned, "warning"))
    if states:
        parts.append(f"{states[State.PASS]} of {states.total()}")
    return ", ".join(parts)


def number(value: float | None, spec: str = ".1f") -> str:
    return "–" if value is None else format(value, spec).replace("-", "−")


def percent(share: float) -> str:
    """Write a share as a percentage, with a decimal only where it is needed: `0.3%` or `14%`."""
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:.0%}"


def spread(mean: float | None, sd: float | None) -> str:
    return number(mean) if mean is None or sd is None else f"{number(mean)} ± {number(sd)}"


def measured(cell: CellSummary) -> str:
    """Write a cell's mean and sd. With unconverged nodes, ≥ marks the mean as a lower bound."""
    text = spread(cell.measured_mean, cell.measured_sd)
    return f"≥ {text}" if cell.unconverged else text
