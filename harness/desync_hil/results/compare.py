"""Stored runs side by side: which is set against which, and all that has changed between them."""

import enum
import math
import os
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from desync_hil.analysis.fitted import Figure
from desync_hil.analysis.limits import Z
from desync_hil.errors import InputError
from desync_hil.experiment.result import Result
from desync_hil.model import Noise
from desync_hil.results.changes import Change, Changes, Means, Series, compare
from desync_hil.results.folder import order_of
from desync_hil.results.journal import reading
from desync_hil.results.run import Sampled, load_run
from desync_hil.results.summary import CellSummary, Summary, summarise
from desync_hil.results.verdict import Verdict

_SIGMA_ALLOWANCE = 0.1  # of the timing error, which busier air raises a little
_FEWEST_CYCLES = 8  # from which a trial's timing error is fitted


class Quantity(enum.StrEnum):
    """What is fitted to the base station's timestamps. `compare --json` has these values."""

    ALPHA = "alpha"
    PERIOD = "period"
    SIGMA = "sigma_ms"


Figures = Mapping[tuple[Series, Quantity], Figure]


@dataclass(frozen=True)
class Comparison:
    """All that has changed from a run's baseline to the run."""

    changes: Changes = field(default_factory=lambda: Changes({}))
    figures: Mapping[tuple[Series, Quantity], Change] = field(default_factory=dict)
    #: The checks, cells and tests that passed in the baseline and fail now.
    newly_failed: Sequence[str] = ()

    @property
    def shared(self) -> set[Series]:
        """The cells that could be compared."""
        return {*self.changes.cells, *(series for series, _ in self.figures)}

    @property
    def moved(self) -> set[Series]:
        """The cells whose mean or whose fitted figures have shifted."""
        by_mean = {series for series, cell in self.changes.cells.items() if cell.mean.shifted}
        return by_mean | {series for (series, _), change in self.figures.items() if change.shifted}

    @property
    def shifted(self) -> bool:
        return self.changes.shifted_overall or bool(self.moved or self.newly_failed)

    @property
    def is_worse(self) -> bool:
        """Whether something now fails, or has shifted to converging more slowly."""
        changes = self.changes
        if self.newly_failed or (changes.shifted_overall and (changes.overall or 0) > 0):
            return True
        return any(cell.mean.shifted and cell.ratio.value > 1 for cell in changes.cells.values())


@dataclass(frozen=True)
class Night:
    """A stored run, and how it compares with its baseline."""

    folder: Path
    summary: Summary
    means: Means
    noises: Mapping[Series, Noise]
    figures: Figures
    cells: Mapping[Series, CellSummary]  # those with a verdict
    comparison: Comparison = field(default_factory=Comparison)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """The verdict on each check, cell and test of the run, by its name."""
        found = {check.name: check.verdict for check in self.summary.checks}
        found |= {str(series): cell.verdict for series, cell in self.cells.items()}
        return found | {test.id: test.verdict for test in self.summary.tests}


class _Baseline:
    """What a run is set against: the runs that were added, each cell's back to its latest shift."""

    def __init__(self) -> None:
        self._means: dict[Series, Sequence[float]] = {}
        self._figures: dict[tuple[Series, Quantity], Figure] = {}
        self._verdicts: dict[str, Verdict] = {}

    def judge(self, night: Night) -> Night:
        figures = {
            key: _figure_change(self._figures[key], figure)
            for key, figure in night.figures.items()
            if key in self._figures
        }
        newly_failed = [
            name
            for name, verdict in night.verdicts.items()
            if verdict == Verdict.FAIL and self._verdicts.get(name) == Verdict.PASS
        ]
        changes = compare(self._means, night.means, night.noises)
        return replace(night, comparison=Comparison(changes, figures, each_once(newly_failed)))

    def add(self, night: Night) -> None:
        changes, moved = night.comparison.changes, night.comparison.moved
        for series, values in night.means.items():
            kept: list[float] = []
            if series in changes.cells and series not in moved and not changes.shifted_overall:
                kept = list(self._means[series])
            # An emulated run with the same seed repeats its trials, which is no new evidence.
            if kept[-len(values) :] != values:
                kept += values
            self._means[series] = kept
        for (series, quantity), figure in night.figures.items():
            if (series, quantity) not in self._figures or series in moved:
                self._figures[series, quantity] = figure
        # A night that the rack has spoilt must not hide a failure in the night after it.
        for name, verdict in night.verdicts.items():
            if verdict in (Verdict.PASS, Verdict.FAIL):
                self._verdicts[name] = verdict


def compare_runs(folders: Sequence[Path], baseline: Path | None = None) -> list[Night]:
    """Load runs, and compare each with its baseline. A run that is unfit raises InputError.

    The baseline comes first in the result, and then the runs from the oldest on.
    With no baseline, each run is set against all earlier ones back to the latest shift.
    """
    places = [os.path.realpath(folder) for folder in folders]
    for index, place in enumerate(places):
        if place in places[:index]:
            raise InputError(f"{folders[index]} is given twice")
    ordered = sorted(folders, key=order_of)
    if baseline:  # a pattern such as runs/* names it too
        others = [each for each in ordered if os.path.realpath(each) != os.path.realpath(baseline)]
        ordered = [baseline, *others]
    if len(ordered) < 2:
        raise InputError("a comparison takes two runs or more")
    nights: list[Night] = []
    earlier = _Baseline()
    for folder in ordered:
        nights.append(earlier.judge(load_night(folder)))
        if baseline is None or len(nights) == 1:
            earlier.add(nights[-1])
    return nights


def each_once(names: Sequence[str]) -> list[str]:
    """Leave out a test such as `test_check[mesh]` if its check or cell is among the names too."""
    parameters = tuple(f"[{name}]" for name in names)
    return [name for name in names if not name.endswith(parameters)]


def load_night(folder: Path) -> Night:
    """Load a stored run, without comparing it with any other yet, or raise InputError."""
    run = load_run(folder)
    with reading(folder):
        summary = summarise(run)
        entries = {entry.id: entry for entry in summary.cells}
        subjects = [each for each in run.planned if isinstance(each, Sampled)]
        cells = {Series.of(each): entries[str(each)] for each in subjects if str(each) in entries}
        means, noises, figures = {}, {}, {}
        for subject in (each for each in subjects if run.samples.get(each)):
            series, result = Series.of(subject), run.result(subject, "reference")
            means[series] = [statistics.fmean(sample.counted) for sample in run.samples[subject]]
            noises[series] = result.noise
            for quantity, figure in _fitted(result).items():
                if figure and figure.error is not None:
                    figures[series, quantity] = figure
        return Night(folder, summary, means, noises, figures, cells)


def _fitted(result: Result) -> dict[Quantity, Figure | None]:
    fit = result._evidence.fitted
    return {Quantity.ALPHA: fit.alpha, Quantity.PERIOD: fit.period, Quantity.SIGMA: _sigma(result)}


def _sigma(result: Result) -> Figure | None:
    """Return a cell's fitted timing error, whose standard error is taken as σ/√n for n cycles.

    That is √2 times that of normal errors, as the figure is a median over the trials.
    """
    sigma_ms = result.sigma_ms
    if sigma_ms is None:
        return None
    cycles = 0
    for sample in result._samples:
        if sample.sigma_ms is not None:
            # A trial's start and each lost fire spoil up to two cycles of every node.
            spoilt = 2 * result.cell.nodes * (1 + sample.lost)
            cycles += max(sum(sample.heard) - spoilt, _FEWEST_CYCLES)
    error = Z * sigma_ms / math.sqrt(cycles)
    return Figure(sigma_ms, result.noise.sigma_ms, error, _SIGMA_ALLOWANCE * sigma_ms)


def _figure_change(old: Figure, new: Figure) -> Change:
    """Return the change in a fitted figure, with the limits of what noise would explain.

    A figure's bias is much the same from night to night, so it is allowed only once.
    """
    most = math.hypot(old.error or 0, new.error or 0) + max(old.bias, new.bias)
    return Change(old.value, new.value, -most, most)
