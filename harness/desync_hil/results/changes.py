"""How cells have changed from some trials to others, and whether that is more than noise.

There are two questions. A `Ratio` says how large a change is, with a 95% interval. Among many
cells a few of those intervals miss by chance, so a `Change` has far wider limits, which all the
cells of an unchanged run keep together. docs/background/verdicts.md has the method.
"""

import functools
import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from desync_hil.analysis.setup import Setup
from desync_hil.errors import InputError
from desync_hil.experiment.observation import Observation
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.arrays import Floats
from desync_hil.model.trials import TrialMeans
from desync_hil.results.run import Sampled

#: The chance that a run in which nothing has changed is said to have shifted.
FALSE_ALARM = 0.01
_OVERALL_SHARE = 0.25  # of that chance; the cells share the rest
_OVERALL_LIMIT = -statistics.NormalDist().inv_cdf(FALSE_ALARM * _OVERALL_SHARE / 2)
_OVERALL_SETUPS = 6  # a sum of fewer is too skewed to be taken as normal
_MOST_INFLATION = 9.0  # that one cell's variance can lend to the others
_INTERVAL = statistics.NormalDist().inv_cdf(0.975)  # standard errors to each side
_MODEL_TRIALS = 10  # that the model's spread counts for, beside the trials' own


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

    @property
    def trials(self) -> "Series | Setup":
        """A key that is equal for series that share their trials, as a setup's thresholds do."""
        return self if self.test else Setup.of(self.cell)

    def __str__(self) -> str:
        if self.test is None:
            return str(self.cell)
        return f"{self.cell} in {self.test}" + (f", call {self.call}" if self.call > 1 else "")


#: For each cell, each trial's mean. The nodes of a trial are correlated, so only trials count.
Means = Mapping[Series, Sequence[float]]


class Change(NamedTuple):
    """A value against the earlier one, and the changes that noise alone would explain."""

    before: float
    after: float
    least: float
    most: float

    @property
    def shifted(self) -> bool:
        return not self.least <= self.after - self.before <= self.most


class Ratio(NamedTuple):
    """A mean number of cycles over the baseline's, with its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def direction(self) -> str:
        """Whether the change is `slower` or `faster`. It is empty if the interval holds 1."""
        if self.low > 1:
            return "slower"
        if self.high < 1:
            return "faster"
        return ""


class CellChange(NamedTuple):
    mean: Change
    ratio: Ratio
    trials_before: int
    trials_after: int


class Changes(NamedTuple):
    """What has become of the cells that two sets of trials share."""

    cells: Mapping[Series, CellChange]
    #: The geometric mean of the cells' ratios.
    together: Ratio | None = None
    #: The change in all unshifted cells together, in standard errors; positive is slower.
    overall: float | None = None
    #: By what share every cell could be slower before `overall` counts as a shift.
    unseen_overall: float | None = None

    @property
    def shifted_overall(self) -> bool:
        return self.overall is not None and abs(self.overall) > _OVERALL_LIMIT

    @property
    def shifted(self) -> bool:
        return self.shifted_overall or any(each.mean.shifted for each in self.cells.values())


class _Model(NamedTuple):
    """What the reference model expects of one trial's mean."""

    distribution: TrialMeans
    mean: float
    sd: float
    scores: Floats  # of its trials, in sds. They have the same starts at every threshold


class _LogRatio(NamedTuple):
    value: float
    bias: float  # the logarithm of a mean is too low on average, and more so with few trials
    error: float

    def as_ratio(self) -> Ratio:
        centre, margin = self.value - self.bias, _INTERVAL * self.error
        return Ratio(math.exp(self.value), math.exp(centre - margin), math.exp(centre + margin))


def compare(before: Means, after: Means, noises: Mapping[Series, Noise]) -> Changes:
    """Test the cells that both have, and that the reference model can simulate."""
    models = {}
    for series in after:
        model = _model(series.cell, noises[series]) if series in before else None
        if model:
            models[series] = model
    if not models:
        return Changes({})
    chance = FALSE_ALARM * (1 - _OVERALL_SHARE) / len(models) / 2
    inflation = _inflation(before, after, {series: model.sd for series, model in models.items()})
    logs = _log_ratios(before, after, models)
    cells = {}
    for series in models:
        old, new = before[series], after[series]
        old_low, old_high = _bounds(series.cell, noises[series], len(old), chance)
        new_low, new_high = _bounds(series.cell, noises[series], len(new), chance)
        # k has a long right tail, so each direction takes the tails that lead that way.
        least, most = (
            inflation[series] * max(math.hypot(*tails), 1 / series.cell.nodes)
            for tails in ((new_low, old_high), (new_high, old_low))
        )
        change = Change(statistics.fmean(old), statistics.fmean(new), -least, most)
        cells[series] = CellChange(change, logs[series].as_ratio(), len(old), len(new))
    sds = {series: model.sd * inflation[series] for series, model in models.items()}
    return Changes(cells, _together(logs, cells, models), *_overall(cells, sds))


def _overall(
    cells: Mapping[Series, CellChange], sds: Mapping[Series, float]
) -> tuple[float | None, float | None]:
    """Return the change in all unshifted cells together, in standard errors, and the share by which
    every cell could be slower unseen. With too few setups, both are None.
    """
    change, level = 0.0, 0.0
    errors: dict[object, float] = defaultdict(float)
    for series, each in cells.items():
        if each.mean.shifted:  # one broken cell says nothing about the others
            continue
        weight = 1 / (1 / each.trials_before + 1 / each.trials_after)
        change += weight * (each.mean.after - each.mean.before) / sds[series]
        level += weight * max(each.mean.before, 1) / sds[series]
        errors[series.trials] += math.sqrt(weight)
    if len(errors) < _OVERALL_SETUPS:
        return None, None
    error = math.hypot(*errors.values())
    return change / error, _OVERALL_LIMIT * error / level


def _log_ratios(
    before: Means, after: Means, models: Mapping[Series, _Model]
) -> dict[Series, _LogRatio]:
    """Estimate the logarithm of each cell's ratio, with its bias and its standard error.

    A mean is taken to be log-normal, and a slower build to spread more in proportion.
    A cell may have a single trial, so its spread starts from the model's, widened by what all the
    cells show. Its own trials count for more as they grow in number.
    """
    modelled = {series: (model.sd / model.mean) ** 2 for series, model in models.items()}
    squares, degrees = {}, {}
    for series in models:
        sides = [(side, _mean(side)) for side in (before[series], after[series])]
        squares[series] = sum((value / mean - 1) ** 2 for side, mean in sides for value in side)
        degrees[series] = sum(len(side) - 1 for side, _ in sides)
    lent = sum(min(squares[s] / modelled[s], _MOST_INFLATION * degrees[s]) for s in models)
    widening = max(1, (_MODEL_TRIALS + lent) / (_MODEL_TRIALS + sum(degrees.values())))
    logs = {}
    for series in models:
        expected = _MODEL_TRIALS * widening * modelled[series]
        spread = (expected + squares[series]) / (_MODEL_TRIALS + degrees[series])
        old, new = before[series], after[series]
        old_variance, new_variance = math.log1p(spread / len(old)), math.log1p(spread / len(new))
        logs[series] = _LogRatio(
            value=math.log(_mean(new) / _mean(old)),
            bias=(old_variance - new_variance) / 2,
            error=math.sqrt(old_variance + new_variance),
        )
    return logs


def _mean(means: Sequence[float]) -> float:
    """Average the trials' means, to no less than 1. A true k is at least 1, but wrong firmware may
    report 0.
    """
    return max(statistics.fmean(means), 1)


def _together(
    logs: Mapping[Series, _LogRatio],
    cells: Mapping[Series, CellChange],
    models: Mapping[Series, _Model],
) -> Ratio:
    """Return the geometric mean of the cells' ratios, with its interval.

    Cells that share trials are taken to err alike, as far as they do in the model's trials.
    """
    groups = defaultdict(list)
    for series in logs:
        groups[series.trials].append(series)
    variance = sum(log.error**2 for log in logs.values())
    for group in groups.values():
        for one, other in itertools.combinations(group, 2):
            correlation = float(np.mean(models[one].scores * models[other].scores))
            counts = [cells[each].trials_before + cells[each].trials_after for each in (one, other)]
            overlap = math.sqrt(min(counts) / max(counts))
            variance += 2 * max(correlation, 0) * overlap * logs[one].error * logs[other].error
    # More cells shrink the error but not the bias, which could then leave the interval.
    unbiased = statistics.fmean(log.value - log.bias for log in logs.values())
    return _LogRatio(unbiased, bias=0, error=math.sqrt(variance) / len(logs)).as_ratio()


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
def _model(cell: Cell, noise: Noise) -> _Model | None:
    try:
        samples = forecast(cell, noise).samples
    except InputError:
        return None
    means = samples.mean(axis=1)
    mean, sd = float(means.mean()), float(means.std()) or 1 / cell.nodes
    return _Model(TrialMeans.of(samples), mean, sd, (means - mean) / sd)


@functools.lru_cache(maxsize=1 << 14)
def _bounds(cell: Cell, noise: Noise, trials: int, chance: float) -> tuple[float, float]:
    model = _model(cell, noise)
    assert model
    return model.distribution.bounds(trials, chance)
