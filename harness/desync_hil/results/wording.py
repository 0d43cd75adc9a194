"""The words and numbers that the HTML and the Markdown share."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from desync_hil.analysis.measurement import Measurement, State
from desync_hil.experiment.result import NOT_JUDGED
from desync_hil.plural import plural
from desync_hil.results.blame import OF_FIRMWARE, Blame
from desync_hil.results.entries import FoundAir
from desync_hil.results.images import file_names
from desync_hil.results.journal import Record
from desync_hil.results.migrations import measurement_from
from desync_hil.results.tests import VERDICTS


class Reason(NamedTuple):
    verdict: str
    subject: str
    text: str


def reasons(summary: Record) -> list[Reason]:
    """Whatever did not pass, failures first."""
    found = [
        Reason(entry["verdict"], entry[key], entry["reason"].removeprefix(f"{entry[key]}: "))
        for entries, key in ((summary["checks"], "name"), (summary["cells"], "id"))
        for entry in entries
        if entry["verdict"] not in ("pass", NOT_JUDGED)
    ]
    return sorted([*found, *other_reasons(summary)], key=lambda reason: reason.verdict != "fail")


def other_reasons(summary: Record) -> list[Reason]:
    """The failures and errors that no cell or check states: of tests, and of the whole run."""
    stated = {entry["reason"] for entry in (*summary["checks"], *summary["cells"])}
    return [
        Reason(VERDICTS[test["outcome"]], test["id"], test["reason"])
        for test in summary["tests"]
        if test["outcome"] in ("failed", "error") and test["reason"] not in stated
    ] + [Reason(each["verdict"], each["subject"], each["reason"]) for each in summary["problems"]]


def not_run(summary: Record) -> dict[str, list[Record]]:
    """Cells, checks and tests, by reason. A cell or a check stands for the test that it names."""
    groups = defaultdict(list)
    for entry in summary["not_run"]:
        groups[entry["reason"]].append(entry)
    named = tuple(f"[{entry['id']}]" for entry in summary["not_run"])
    for test in summary["tests"]:
        if VERDICTS[test["outcome"]] == "incomplete" and not test["id"].endswith(named):
            groups[test["reason"]].append({"id": test["id"], "trials": 0})
    return dict(groups)


def headline(summary: Record) -> str:
    """Such as `Cells: 22 passed, 2 failed. Checks: 9 passed. Not run: 3.`"""
    words = {"pass": "passed", "fail": "failed", "error": "could not be judged"}
    words[NOT_JUDGED] = "only measured"
    sentences = []
    for kind in ("cells", "checks"):
        counts = Counter(entry["verdict"] for entry in summary[kind])
        if parts := [f"{counts[key]} {word}" for key, word in words.items() if counts[key]]:
            sentences.append(f"{kind.capitalize()}: {', '.join(parts)}.")
    if outcomes := Counter(test["outcome"] for test in summary["tests"]):
        parts = [f"{outcomes[each]} {each}" for each in VERDICTS if outcomes[each]]
        sentences.append(f"Tests: {', '.join(parts)}.")
    if not sentences:
        sentences.append("Nothing was judged.")
    if summary["not_run"]:
        sentences.append(f"Not run: {len(summary['not_run'])}.")
    return " ".join(sentences)


def caveats(summary: Record) -> str:
    """What belongs in the verdict's own line, such as `, after 2 recoveries`."""
    text = ""
    if count := summary["recoveries"]:
        text += f", after {count} recover{'y' if count == 1 else 'ies'}"
    if count := sum(test["outcome"] == "xfailed" for test in summary["tests"]):
        text += f", with {plural(count, 'expected failure')}"
    worse = [air for air in summary["air"] if air["is_worse_than_stated"]]
    if worse:
        seen = "as a control confirms" if all(air["by_control"] for air in worse) else "unconfirmed"
        text += f", in worse air than its file states ({seen})"
    if len(summary["air"]) > len({air["rack"] for air in summary["air"]}):
        text += ", in air that changed"
    blames = [each["blame"] for each in summary["controls"]]
    if count := sum(blame not in OF_FIRMWARE for blame in blames):
        text += f", after {plural(count, 'unconfirmed failure')}"
    if Blame.NO_CONTROL in blames:
        text += ", with no control"
    if count := len(warnings(summary)):
        text += f", with {plural(count, 'warning')}"
    return text


def air_and_controls(summary: Record) -> Iterator[str]:
    """A sentence for each air that was found, and for each failure that was repeated."""
    for air in summary["air"]:
        rack = "" if air["rack"] == summary["testbed"] else f" of {air['rack']}"
        by = "the control" if air["by_control"] else "the run's firmware"
        yield f"air{rack} after {air['rack_seconds'] / 60:.0f} min, by {by}: {FoundAir(**air).air}"
    for each in summary["controls"]:
        yield f"failure of {each['id']}: {each['reason']}"


def reuses(summary: Record) -> Iterator[str]:
    """A sentence for each verdict that was given again with no new work on the rack."""
    again = Counter(
        (each["id"], each["trials"]) for each in summary["reused"] if not each["resumed"]
    )
    for (subject, trials), count in again.items():
        stored = plural(trials, "stored trial") if trials else "stored measurements"
        times = "once more" if count == 1 else f"{count} more times"
        yield f"no new trial ran: {subject} was judged {times} on the same {stored}"
    if count := len({each["id"] for each in summary["reused"] if each["resumed"]}):
        yield f"no new trial ran for what an earlier session had finished: {count} cells and checks"


def rack_kind(emulated: bool, is_stand_in: bool) -> str:
    if is_stand_in:
        return "EMULATED stand-in"
    return "EMULATED" if emulated else "physical"


def rack(summary: Record) -> str:
    return f"{rack_kind(summary['emulated'], summary['stand_in'])} rack"


def measurements(check: Record) -> list[Measurement]:
    return [measurement_from(stored) for stored in check["measurements"]]


def warnings(summary: Record) -> list[Reason]:
    """Each once, under the first check that gave it. What is inside a mote shows in every check."""
    found: dict[Measurement, Reason] = {}
    for check in summary["checks"]:
        for each in measurements(check):
            if each.state is State.WARNING:
                found.setdefault(each, Reason(each.state.value, check["name"], each.explain()))
    texts = [(cell["id"], text) for cell in summary["cells"] for text in cell["warnings"]]
    texts += [(each["subject"], each["text"]) for each in summary["warnings"]]
    return [*found.values(), *(Reason(State.WARNING.value, *each) for each in texts)]


def tested_images(summary: Record) -> str:
    """Those that tests flashed. Empty if there are none."""
    return file_names(image["name"] for image in summary["images"])


def image_of(cell: Record) -> str:
    """What an observed cell is about."""
    return ", ".join(cell["observed"]["image_names"]) or "the run's firmware"


def fitted(cell: Record) -> tuple[str, str, str]:
    """α, the period and the timing error. ≈ marks a figure that is too rough to be judged."""
    fit, texts = cell["fitted"], []
    for name, spec in (("alpha", ".3f"), ("period", ".4f")):
        is_rough = fit[name] is not None and fit[f"{name}_margin"] is None
        texts.append(("≈" if is_rough else "") + number(fit[name], spec))
    return texts[0], texts[1], number(fit["sigma_ms"], ".2f")


def within_limits(check: Record) -> str:
    """Such as `7 of 8`; empty for a check that ended before it had measured anything."""
    states = Counter(each.state for each in measurements(check))
    parts = []
    if untried := states.pop(State.NOT_TRIED, 0):
        parts.append(f"{untried} not tried")
    if warned := states.pop(State.WARNING, 0):
        parts.append(plural(warned, "warning"))
    if states:
        parts.append(f"{states[State.PASS]} of {states.total()}")
    return ", ".join(parts)


def worst_first(entries: list[Record]) -> list[Record]:
    order = ("fail", "error", "pass", NOT_JUDGED)
    return sorted(entries, key=lambda entry: order.index(entry["verdict"]))


def number(value: float | None, spec: str = ".1f") -> str:
    return "–" if value is None else format(value, spec).replace("-", "−")


def spread(mean: float | None, sd: float | None) -> str:
    return number(mean) if mean is None or sd is None else f"{number(mean)} ± {number(sd)}"


def measured(cell: Record) -> str:
    """With unconverged nodes, the mean is only a lower bound."""
    text = spread(cell["measured_mean"], cell["measured_sd"])
    return f"≥ {text}" if cell["unconverged"] else text
