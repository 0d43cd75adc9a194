"""A run's summary for a terminal."""

from collections.abc import Iterator, Sequence

from desync_hil.results import coverage, wording
from desync_hil.results.journal import Record
from desync_hil.results.legible import legible


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def table(rows: Sequence[Sequence[str]], align: str) -> Iterator[str]:
    """`align` has a < or a > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, align, widths, strict=True)
        yield "  ".join(f"{text:{side}{width}}" for text, side, width in cells).rstrip()


def summary_lines(summary: Record) -> Iterator[str]:
    return map(legible, _summary_lines(summary))


def verdict_line(summary: Record) -> str:
    return legible(
        f"{summary['verdict'].upper()} on {summary['testbed']} ({wording.rack(summary)})"
        f"{wording.caveats(summary)}, {summary['model']} model, seed {summary['seed']}"
    )


def _summary_lines(summary: Record) -> Iterator[str]:
    if summary["checks"]:
        rows = [row for check in summary["checks"] for row in _check_rows(check)]
        yield from table([("check", "measurement", "value", "limits", "verdict"), *rows], "<<><<")
        yield ""
    if summary["cells"]:
        head = ("cell", "trials", "measured", "predicted", "distance", "closed form", "verdict")
        yield from table([head, *map(_cell_row, summary["cells"])], "<>>>>><")
        yield ""
    for why, entries in wording.not_run(summary).items():
        yield from (f"not run: {entry['id']}: {why}" for entry in entries)
    yield from wording.reuses(summary)
    for event in summary["events"]:
        if event["step"] not in ("flash", "void"):
            rack = "" if event["rack"] == summary["testbed"] else f" of {event['rack']}"
            yield f"mote {event['mote']}{rack}: {event['step']}: {event['detail']}"
    for reason in wording.other_reasons(summary):
        yield f"{reason.verdict}: {reason.subject}: {reason.text.partition(chr(10))[0]}"
    if summary.get("coverage"):
        yield f"coverage: {coverage.sentence(summary['coverage'])}"
    flashed = sum(event["step"] == "flash" for event in summary["events"])
    yield verdict_line(summary)
    yield (
        f"{duration(summary['rack_seconds'])} of rack time; motes flashed: {flashed}; "
        f"trials voided and repeated: {summary['voided']}"
    )


def _check_rows(check: Record) -> Iterator[tuple[str, ...]]:
    if not check["measurements"]:
        yield check["name"], "-", "-", "-", check["verdict"]
    for each in wording.measurements(check):
        yield check["name"], each.name, each.shown, each.limits, each.verdict


def _cell_row(cell: Record) -> tuple[str, ...]:
    distance, paper = cell["distance"], cell["models"]["paper"]["mean"]
    return (
        cell["id"],
        str(cell["trials"]),
        _spread(cell["measured_mean"], cell["measured_sd"]),
        _spread(cell["predicted_mean"], cell["predicted_sd"]),
        "-" if distance is None else f"{distance:+.2f} sd",
        "none" if paper is None else f"{paper:.0f}",
        cell["verdict"],
    )


def _spread(mean: float | None, sd: float | None) -> str:
    if mean is None:
        return "-"
    return f"{mean:.1f}" if sd is None else f"{mean:.1f} ± {sd:.1f}"
