"""Runs side by side, and whether a change is more than noise. docs/results.md has the method."""

import functools
import math
import os
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from desync_hil.analysis.setup import Setup
from desync_hil.errors import InputError
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.trials import TrialMeans
from desync_hil.results.folder import order_of
from desync_hil.results.journal import Record
from desync_hil.results.run import load_run, reading
from desync_hil.results.summary import summarise

#: The chance that a run in which nothing has changed is said to have shifted.
FALSE_ALARM = 0.01
_OVERALL_SHARE = 0.25  # of that chance; the cells share the rest
_OVERALL_SETUPS = 6  # a sum of fewer is too skewed to be taken as normal
_MOST_INFLATION = 9.0  # that one cell's variance can lend to the others

#: For each cell, each trial's mean. The nodes of a trial are correlated, so only trials count.
Means = Mapping[Cell, Sequence[float]]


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
    cells: dict[Cell, Change]
    overall: float | None  # all cells together, in standard errors; positive is slower

    @property
    def shifted_overall(self) -> bool:
        limit = -statistics.NormalDist().inv_cdf(FALSE_ALARM * _OVERALL_SHARE / 2)
        return self.overall is not None and abs(self.overall) > limit

    @property
    def shifted(self) -> bool:
        return self.shifted_overall or any(change.shifted for change in self.cells.values())


@dataclass(frozen=True)
class Night:
    """A stored run, and how it compares with the runs before it."""

    folder: Path
    summary: Record
    means: Means
    comparison: Comparison

    @functools.cached_property
    def cells(self) -> dict[str, Record]:
        """Those with a verdict, by id."""
        return {entry["id"]: entry for entry in self.summary["cells"]}


def compare_runs(folders: Sequence[Path]) -> list[Night]:
    """Oldest first. Each run is set against all earlier ones back to the latest shift."""
    if len(folders) < 2:
        raise InputError("a comparison takes two runs or more")
    places = [os.path.realpath(folder) for folder in folders]
    for index, place in enumerate(places):
        if place in places[:index]:
            raise InputError(f"{folders[index]} is given twice")
    runs = map(load_night, sorted(folders, key=order_of))
    nights = []
    baseline: dict[Cell, list[float]] = {}
    for folder, summary, means, noise in runs:
        comparison = compare(baseline, means, noise)
        nights.append(Night(folder, summary, means, comparison))
        for cell, values in means.items():
            change = comparison.cells.get(cell)
            kept = (
                [] if not change or change.shifted or comparison.shifted_overall else baseline[cell]
            )
            # An emulated run with the same seed repeats its trials, which is no new evidence.
            baseline[cell] = kept if kept[-len(values) :] == values else [*kept, *values]
    return nights


def load_night(folder: Path) -> tuple[Path, Record, Means, Noise]:
    """Raises InputError."""
    run = load_run(folder)
    with reading(folder):
        means = {
            cell: [statistics.fmean(sample.counted) for sample in samples]
            for cell, samples in run.samples.items()
            if samples and isinstance(cell, Cell)
        }
        return folder, summarise(run), means, run.noise


def compare(before: Means, after: Means, noise: Noise) -> Comparison:
    """Test the cells that both have, and that the reference model can simulate."""
    models = {cell: model for cell in after if cell in before and (model := _model(cell, noise))}
    if not models:
        return Comparison({}, None)
    chance = FALSE_ALARM * (1 - _OVERALL_SHARE) / len(models) / 2
    inflation = _inflation(before, after, {cell: sd for cell, (_, sd) in models.items()})
    changes = {}
    total = 0.0
    errors: dict[Setup, float] = defaultdict(float)
    for cell, (_, sd) in models.items():
        old, new = before[cell], after[cell]
        old_low, old_high = _bounds(cell, noise, len(old), chance)
        new_low, new_high = _bounds(cell, noise, len(new), chance)
        # k has a long right tail, so each direction takes the tails that lead that way.
        least, most = (
            inflation[cell] * max(math.hypot(*tails), 1 / cell.nodes)
            for tails in ((new_low, old_high), (new_high, old_low))
        )
        changes[cell] = change = Change(statistics.fmean(old), statistics.fmean(new), -least, most)
        if not change.shifted:  # one broken cell says nothing about the others
            weight = 1 / (1 / len(old) + 1 / len(new))
            total += weight * (change.after - change.before) / (sd * inflation[cell])
            errors[Setup.of(cell)] += math.sqrt(weight)  # thresholds share their trials
    enough = len(errors) >= _OVERALL_SETUPS
    return Comparison(changes, total / math.hypot(*errors.values()) if enough else None)


def _inflation(before: Means, after: Means, sds: Mapping[Cell, float]) -> dict[Cell, float]:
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
