"""The words and numbers that the HTML and the Markdown share."""

from collections import Counter, defaultdict
from typing import NamedTuple

from desync_hil.experiment.measurement import Measurement
from desync_hil.results.journal import Record


class Reason(NamedTuple):
    verdict: str
    subject: str
    text: str


def reasons(summary: Record) -> list[Reason]:
    """Whatever did not pass, failures first."""
    found = [
        Reason(entry["verdict"], name, entry["reason"].removeprefix(f"{name}: "))
        for entries, key in ((summary["checks"], "name"), (summary["cells"], "id"))
        for entry in entries
        for name in [entry[key]]
        if entry["verdict"] != "pass"
    ]
    return sorted(found, key=lambda reason: reason.verdict != "fail")


def not_run(summary: Record) -> dict[str, list[Record]]:
    """By reason."""
    groups = defaultdict(list)
    for entry in summary["not_run"]:
        groups[entry["reason"]].append(entry)
    return dict(groups)


def headline(summary: Record) -> str:
    """Such as `Cells: 22 passed, 2 failed. Checks: 9 passed. Not run: 3.`"""
    words = {"pass": "passed", "fail": "failed", "error": "could not be judged"}
    sentences = []
    for kind in ("cells", "checks"):
        counts = Counter(entry["verdict"] for entry in summary[kind])
        if parts := [f"{counts[key]} {word}" for key, word in words.items() if counts[key]]:
            sentences.append(f"{kind.capitalize()}: {', '.join(parts)}.")
    if not sentences:
        sentences.append("Nothing was judged.")
    if summary["not_run"]:
        sentences.append(f"Not run: {len(summary['not_run'])}.")
    return " ".join(sentences)


def rack(summary: Record) -> str:
    return "EMULATED rack" if summary["emulated"] else "physical rack"


def measurements(check: Record) -> list[Measurement]:
    return [
        Measurement(**{key: value for key, value in stored.items() if key != "verdict"})
        for stored in check["measurements"]
    ]


def number(value: float | None, spec: str = ".1f") -> str:
    return "–" if value is None else format(value, spec).replace("-", "−")


def spread(mean: float | None, sd: float | None) -> str:
    return number(mean) if mean is None or sd is None else f"{number(mean)} ± {number(sd)}"


def measured(cell: Record) -> str:
    """With unconverged nodes, the mean is only a lower bound."""
    return "≥ " * bool(cell["unconverged"]) + spread(cell["measured_mean"], cell["measured_sd"])
