"""Runs side by side, and whether a change is more than noise.

docs/background/verdicts.md has the method.
"""

import functools
import math
import os
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from desync_hil.analysis.fitted import Figure
from desync_hil.analysis.setup import Setup
from desync_hil.errors import InputError
from desync_hil.experiment.observation import Observation
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.trials import TrialMeans
from desync_hil.results.folder import order_of
from desync_hil.results.journal import reading
from desync_hil.results.run import Sampled, load_run
from desync_hil.results.summary import CellSummary, Summary, summarise

#: The chance that a run in which nothing has changed is said to have shifted.
FALSE_ALARM = 0.01
_OVERALL_SHARE = 0.25  # of that chance; the cells share the rest
_OVERALL_SETUPS = 6  # a sum of fewer is too skewed to be taken as normal
_MOST_INFLATION = 9.0  # that one cell's variance can lend to the others


class Series(NamedTuple):
    """What is followed from run to run: a cell, and for an observed one its test and call.

    It leaves out the image, since a new build is what a lab wants to compare with the old one.
    """

    cell: Cell
    test: str | None = None
    call: int = 1

    @classmethod
    def of(cls, subject: Sampled) -> "Series":
        if isinstance(subject, Observation):
            return cls(subject.cell, subject.test, subject.call)
        return cls(subject)

    def __str__(self) -> str:
        if self.test is None:
            return str(self.cell)
        return f"{self.cell} in {self.test}" + (f", call {self.call}" if self.call > 1 else "")


#: For each cell, each trial's mean. The nodes of a trial are correlated, so only trials count.
Means = Mapping[Series, Sequence[float]]
#: The fitted figures of observed cells, under "alpha" and "period".
Figures = Mapping[tuple[Series, str], Figure]


class Change(NamedTuple):
    """A mean against the earlier one, and the changes that noise alone would explain."""

    before: float
    after: float
    least: float
    most: float

    @property
    def shifted(self) -> bool:
        return not self.least <= self.after - self.before <= self.most


class Comparison(NamedTuple):
    cells: dict[Series, Change]
    overall: float | None  # all cells together, in standard errors; positive is slower
    figures: Mapping[tuple[Series, str], Change] = MappingProxyType({})

    @property
    def shared(self) -> set[Series]:
        """Those that could be compared."""
        return {*self.cells, *(series for series, _ in self.figures)}

    @property
    def moved(self) -> set[Series]:
        """Those whose mean or whose fitted figures have shifted."""
        by_mean = {series for series, change in self.cells.items() if change.shifted}
        return by_mean | {series for (series, _), change in self.figures.items() if change.shifted}

    @property
    def shifted_overall(self) -> bool:
        limit = -statistics.NormalDist().inv_cdf(FALSE_ALARM * _OVERALL_SHARE / 2)
        return self.overall is not None and abs(self.overall) > limit

    @property
    def shifted(self) -> bool:
        return self.shifted_overall or bool(self.moved)


_NOT_COMPARED = Comparison({}, None)


@dataclass(frozen=True)
class Night:
    """A stored run, and how it compares with the runs before it."""

    folder: Path
    summary: Summary
    means: Means
    noises: Mapping[Series, Noise]
    figures: Figures
    cells: Mapping[Series, CellSummary]  # those with a verdict, as results.json has them
    comparison: Comparison = _NOT_COMPARED


def compare_runs(folders: Sequence[Path]) -> list[Night]:
    """Oldest first. Each run is set against all earlier ones back to the latest shift."""
    if len(folders) < 2:
        raise InputError("a comparison takes two runs or more")
    places = [os.path.realpath(folder) for folder in folders]
    for index, place in enumerate(places):
        if place in places[:index]:
            raise InputError(f"{folders[index]} is given twice")
    nights = []
    baseline: dict[Series, list[float]] = {}
    figures: dict[tuple[Series, str], Figure] = {}
    for night in map(load_night, sorted(folders, key=order_of)):
        comparison = compare(baseline, night.means, night.noises)
        comparison = comparison._replace(figures=_figure_changes(figures, night.figures))
        nights.append(replace(night, comparison=comparison))
        for series, values in night.means.items():
            is_new = series not in comparison.cells or series in comparison.moved
            kept = [] if is_new or comparison.shifted_overall else baseline[series]
            # An emulated run with the same seed repeats its trials, which is no new evidence.
            baseline[series] = kept if kept[-len(values) :] == values else [*kept, *values]
        for key, figure in night.figures.items():
            if key not in figures or key[0] in comparison.moved:
                figures[key] = figure
    return nights


def load_night(folder: Path) -> Night:
    """Not yet compared with any other. Raises InputError."""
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
            if isinstance(subject, Observation):
                fit = result._evidence.fitted
                for name, figure in (("alpha", fit.alpha), ("period", fit.period)):
                    if figure and figure.error is not None:
                        figures[series, name] = figure
        return Night(folder, summary, means, noises, figures, cells)


def _figure_changes(before: Figures, after: Figures) -> dict[tuple[Series, str], Change]:
    """A figure's bias is much the same from night to night, so it is allowed only once."""
    changes = {}
    for key in (key for key in after if key in before):
        old, new = before[key], after[key]
        most = math.hypot(old.error or 0, new.error or 0) + max(old.bias, new.bias)
        changes[key] = Change(old.value, new.value, -most, most)
    return changes


def compare(before: Means, after: Means, noises: Mapping[Series, Noise]) -> Comparison:
    """Test the cells that both have, and that the reference model can simulate."""
    shared = (series for series in after if series in before)
    sds = {each: model[1] for each in shared if (model := _model(each.cell, noises[each]))}
    if not sds:
        return _NOT_COMPARED
    chance = FALSE_ALARM * (1 - _OVERALL_SHARE) / len(sds) / 2
    inflation = _inflation(before, after, sds)
    changes = {}
    total = 0.0
    errors: dict[object, float] = defaultdict(float)
    for series, sd in sds.items():
        cell, old, new = series.cell, before[series], after[series]
        old_low, old_high = _bounds(cell, noises[series], len(old), chance)
        new_low, new_high = _bounds(cell, noises[series], len(new), chance)
        # k has a long right tail, so each direction takes the tails that lead that way.
        least, most = (
            inflation[series] * max(math.hypot(*tails), 1 / cell.nodes)
            for tails in ((new_low, old_high), (new_high, old_low))
        )
        change = changes[series] = Change(
            statistics.fmean(old), statistics.fmean(new), -least, most
        )
        if not change.shifted:  # one broken cell says nothing about the others
            weight = 1 / (1 / len(old) + 1 / len(new))
            total += weight * (change.after - change.before) / (sd * inflation[series])
            # The thresholds of a measured cell share their trials.
            errors[series if series.test else Setup.of(cell)] += math.sqrt(weight)
    enough = len(errors) >= _OVERALL_SETUPS
    return Comparison(changes, total / math.hypot(*errors.values()) if enough else None)


def _inflation(before: Means, after: Means, sds: Mapping[Series, float]) -> dict[Series, float]:
    """How much wider than the model's each cell's spread is taken to be; never less than 1.

    Three trials say little about a spread, so it is also at least what all the cells show.
    """
    own, lent, freedom = {}, 0.0, 0
    for cell, sd in sds.items():
        sides = [(side, statistics.fmean(side)) for side in (before[cell], after[cell])]
        degrees = sum(len(side) - 1 for side, _ in sides)
        squares = sum((value - mean) ** 2 for side, mean in sides for value in side)
        own[cell] = squares / max(degrees, 1) / sd**2
        lent += degrees * min(own[cell], _MOST_INFLATION)
        freedom += degrees
    return {cell: math.sqrt(max(1, lent / max(freedom, 1), own[cell])) for cell in sds}


@functools.lru_cache(maxsize=1024)
def _model(cell: Cell, noise: Noise) -> tuple[TrialMeans, float] | None:
    """The distribution of a trial's mean, and its standard deviation."""
    try:
        samples = forecast(cell, noise).samples
    except InputError:
        return None
    return TrialMeans.of(samples), float(samples.mean(axis=1).std()) or 1 / cell.nodes


@functools.lru_cache(maxsize=1 << 14)
def _bounds(cell: Cell, noise: Noise, trials: int, chance: float) -> tuple[float, float]:
    model = _model(cell, noise)
    assert model
    return model[0].bounds(trials, chance)
