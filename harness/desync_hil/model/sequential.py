"""When a cell has had enough trials. docs/background/verdicts.md derives the error rates."""

import functools
import math
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from desync_hil.model.arrays import Floats
from desync_hil.model.reference import Forecast
from desync_hil.model.trials import TrialMeans

FEWEST_TRIALS = 3
#: The chance that a correct network fails a cell.
FALSE_ALARM = 1e-5
#: The chance that a network `OFF_BY` standard deviations from the model passes.
MISS = 0.008
OFF_BY = 1.5
#: How far a correct network may lie from the model, in sd, for the model's sampling error.
ALLOWANCE = 0.2
# The model has no collisions, and one costs its nodes a firing. That counts where the sd is small.
_COLLISION_COST, _ALLOWANCE_MAX = 1.0, 0.6


class Look(NamedTuple):
    """After some number of trials, the offsets from the predicted mean that decide a cell."""

    fail_below: float
    pass_from: float
    pass_to: float
    fail_above: float


class SequentialTest:
    """Decides after each trial whether a cell has had enough. Each such decision is a look.

    Half of each error rate goes to the last look, and half is spread over the earlier ones.
    """

    def __init__(self, forecast: Forecast) -> None:
        self._mean, self._sd = forecast.mean, forecast.sd
        self._means = TrialMeans.of(forecast.samples)
        self._looks: dict[int, Look] = {}

    def decided(self, trials: int, mean: float) -> bool:
        """Whether to stop. The verdict is then simply whether `mean` is within one sd."""
        return bool(self.stops(trials, np.array([mean]))[0])

    def stops(self, trials: int, means: Floats) -> NDArray[np.bool_]:
        """Return whether to stop after so many trials, for each of many means at once."""
        stops = self.gives_up(trials, means)
        if FEWEST_TRIALS <= trials < self.most:
            look, offsets = self.look(trials), means - self._mean
            stops |= (look.pass_from <= offsets) & (offsets <= look.pass_to)
        return stops

    def gives_up(self, trials: int, means: Floats) -> NDArray[np.bool_]:
        """Whether no correct network would stray so far, or this is the last look."""
        if not FEWEST_TRIALS <= trials < self.most:
            return np.full(means.shape, trials >= FEWEST_TRIALS)
        look, offsets = self.look(trials), means - self._mean
        return (offsets < look.fail_below) | (offsets > look.fail_above)

    def look(self, trials: int) -> Look:
        if trials not in self._looks:
            share = 0.5 * 6 / ((trials + 3) * (trials + 4))  # sums to 0.5 from 3 on
            self._looks[trials] = self._limits(trials, share, share * self._spare)
        return self._looks[trials]

    @functools.cached_property
    def _spare(self) -> float:
        """The factor, from 1 to 2, on the earlier looks' chance to pass a network that is too fast.

        The last look is given half of MISS, but it seldom passes such a network that often. What it
        does not use goes to the earlier looks. If it uses a tenth of MISS, they share nine tenths
        in place of one half, and the factor is 1.8.
        """
        last = self._means.chance_between(self.most, (OFF_BY - 1) * self._sd, math.inf)
        return max(1.0, 2 * (1 - last / MISS))

    @functools.cached_property
    def most(self) -> int:
        """The most trials that a cell gets. That is the first number at which a limit of one sd
        tells a correct network from one that is `OFF_BY` sd off.
        """
        sd = self._sd

        def is_enough(trials: int) -> bool:
            return not sd or self._limits(trials, 0.5, 0.5) == (-sd, -sd, sd, sd)

        too_few = FEWEST_TRIALS - 1
        enough = next(FEWEST_TRIALS << n for n in count() if is_enough(FEWEST_TRIALS << n))
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if is_enough(middle):
                enough = middle
            else:
                too_few = middle
        return enough

    @functools.cached_property
    def expected(self) -> float:
        """The mean number of trials for a correct network, or a little more."""
        total = float(FEWEST_TRIALS)
        for trials in range(FEWEST_TRIALS, self.most):
            look = self.look(trials)
            goes_on = 1 - self._means.chance_between(trials, look.pass_from, look.pass_to)
            if goes_on < 0.01:
                break
            total += goes_on
        return total

    def _limits(self, trials: int, share: float, early_share: float) -> Look:
        mean, sd = self._mean, self._sd
        low, high = self._means.bounds(trials, FALSE_ALARM * share / 2)
        near_low, _ = self._means.bounds(trials, MISS * share)
        _, near_high = self._means.bounds(trials, MISS * early_share)
        off = OFF_BY * sd
        # A slow network may be late by a constant or by a factor, which also widens its spread.
        pass_to = off + near_low * (mean + off) / mean
        # No network can be faster than k = 1.
        pass_from = near_high - off if mean - off >= 1 else -sd
        late = min(ALLOWANCE * sd + _COLLISION_COST, _ALLOWANCE_MAX * sd)
        return Look(
            min(-sd, low - ALLOWANCE * sd),
            max(-sd, pass_from),
            min(sd, pass_to),
            max(sd, late + high * (mean + late) / mean),
        )


@functools.lru_cache(maxsize=1024)
def sequential_test(forecast: Forecast) -> SequentialTest:
    return SequentialTest(forecast)
