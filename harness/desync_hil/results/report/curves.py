"""A run's cells arranged as the paper's figures have them, and how well each model follows."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

from desync_hil.model import Cell, earlier_estimate
from desync_hil.model.algorithms import algorithm_of
from desync_hil.results.report.published import CORRELATIONS
from desync_hil.results.summary import CellSummary

_ESTIMATES = ("reference", "paper", "earlier")


class Panel(NamedTuple):
    """Cells that differ only in α share a panel."""

    algorithm: str
    period: float
    threshold: float
    is_observed: bool
    nodes: int

    @classmethod
    def of(cls, cell: Cell, is_observed: bool) -> Self:
        return cls(cell.algorithm, cell.period, cell.threshold, is_observed, cell.nodes)

    def __str__(self) -> str:
        period = "" if self.period == 1 else f", T = {self.period:g} s"
        view = ", from the air" if self.is_observed else ""
        return f"{self.algorithm.upper()}, W = {self.nodes}, b = {self.threshold:g}{period}{view}"


class Correlation(NamedTuple):
    algorithm: str
    period: float
    threshold: float
    is_observed: bool
    points: int
    here: list[float | None]  # for the reference model, the closed form and the earlier estimate
    printed: tuple[float | None, float | None]


def estimate(entry: CellSummary, name: str) -> float | None:
    if name == "earlier":
        return earlier_estimate(entry.cell).mean
    return entry.models[name].mean


def _mean(entry: CellSummary) -> float:
    assert entry.measured_mean is not None, "a panel holds only cells that have a trial"
    return entry.measured_mean


def panels(cells: Iterable[CellSummary]) -> dict[Panel, list[CellSummary]]:
    """Group the cells that have trials into panels, each in the order of rising α.

    A listener counts more cycles than the nodes, so observed cells get panels of their own.
    """
    found = defaultdict(list)
    for entry in sorted(cells, key=lambda entry: entry.alpha):
        if entry.trials:
            found[Panel.of(entry.cell, bool(entry.observed))].append(entry)
    return dict(sorted(found.items()))


def fitted_earlier(entries: Sequence[CellSummary]) -> list[float | None]:
    """The earlier estimate brought into range, as in the paper: DESYNC's scaled, PCO's shifted."""
    values = [estimate(entry, "earlier") for entry in entries]
    pairs = [(v, _mean(e)) for v, e in zip(values, entries, strict=True) if v is not None]
    if len(pairs) < 2:  # one point would be fitted exactly, whatever its value
        return [None] * len(values)
    if algorithm_of(entries[0].cell).earlier_is_order:
        scale, shift = statistics.geometric_mean(seen / value for value, seen in pairs), 0.0
    else:
        scale, shift = 1.0, statistics.fmean(seen - value for value, seen in pairs)
    fitted = [None if value is None else value * scale + shift for value in values]
    return [value if value is not None and value >= 1 else None for value in fitted]


def correlations(cells: Iterable[CellSummary]) -> Iterator[Correlation]:
    """Pearson's r along α with the network sizes averaged, as in the paper.

    Two values of α always lie on a line, so a curve with fewer than three has none.
    A cell with unconverged nodes has only a lower bound for a mean, and is left out.
    """
    groups: dict[tuple[str, float, float, bool], list[CellSummary]] = defaultdict(list)
    for panel, entries in panels(cells).items():
        groups[panel[:4]] += [entry for entry in entries if not entry.unconverged]
    for curve, entries in groups.items():
        algorithm, period, threshold, _ = curve
        sizes = {entry.nodes for entry in entries}
        by_alpha = defaultdict(list)
        for entry in entries:
            by_alpha[entry.alpha].append(entry)
        points = [each for each in by_alpha.values() if len(each) == len(sizes)]
        if len(points) >= 3:
            here = [_pearson(points, name) for name in _ESTIMATES]
            printed = CORRELATIONS.get((algorithm, threshold)) if period == 1 else None
            yield Correlation(*curve, len(points), here, printed or (None, None))


def _pearson(points: list[list[CellSummary]], name: str) -> float | None:
    measured, expected = [], []
    for entries in points:
        estimates = [estimate(entry, name) for entry in entries]
        values = [value for value in estimates if value is not None]
        if len(values) == len(entries):
            measured.append(statistics.fmean(_mean(entry) for entry in entries))
            expected.append(statistics.fmean(values))
    if len(measured) < 3 or len(set(measured)) == 1 or len(set(expected)) == 1:
        return None
    return statistics.correlation(measured, expected)
