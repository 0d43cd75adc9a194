"""The `reference` model: the paper's stochastic model, evaluated by seeded Monte Carlo."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from desync_hil.errors import InputError
from desync_hil.model import store
from desync_hil.model.arrays import Ints
from desync_hil.model.cell import GOOD_RUN, PAPER_NOISE, Cell, Noise, checked
from desync_hil.model.montecarlo import simulate
from desync_hil.model.tail import Tail, misfire_scale
from desync_hil.model.trials import TrialMeans

#: The chance that a trial of a correct network outlasts `Forecast.deadline`.
LATE_CHANCE = 1e-7

_SAMPLES = 16_384  # trials × nodes


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a correct network does in one cell. `samples` holds k, trials × nodes."""

    cell: Cell
    noise: Noise
    samples: Ints = field(repr=False)

    @functools.cached_property
    def mean(self) -> float:
        """The mean of k over nodes and trials."""
        return float(self.samples.mean())

    @functools.cached_property
    def sd(self) -> float:
        """The standard deviation of one node's k."""
        return float(self.samples.std(ddof=1))

    @functools.cached_property
    def trial_cycles(self) -> float:
        """The mean number of cycles until the last node has reported."""
        return float(self.samples.max(axis=1).mean()) + GOOD_RUN - 1

    @functools.cached_property
    def deadline(self) -> int:
        """The firing by which every node has reported, in all but `LATE_CHANCE` of trials."""
        return self.reported_by(LATE_CHANCE)

    def reported_by(self, late_chance: float) -> int:
        """Return the firing by which every node has reported, in all but `late_chance` of
        trials.
        """
        chance = _chance("late_chance", late_chance)
        last = self.samples.max(axis=1).astype(np.float64)
        # k is whole, so ties at the top of the sample can hide a short tail altogether.
        least_scale = max(0.5, misfire_scale(self.cell, self.noise))
        tail = Tail.fit(last, errors=3, least_scale=least_scale)
        return math.ceil(max(tail.reach(chance), last.max())) + GOOD_RUN - 1

    def trials_needed(self, false_alarm: float, *, margin: float = 1.0) -> int:
        """Return the fewest trials whose mean strays by over `margin` sd with a chance of at most
        `false_alarm`.
        """
        chance = _chance("false_alarm", false_alarm)
        margin = checked("margin", margin, "a finite number, 0.01 or more", lambda x: x >= 0.01)
        if self.sd == 0:
            return 1
        return TrialMeans.of(self.samples).fewest_trials(margin * self.sd, chance)


def forecast(cell: Cell, noise: Noise = PAPER_NOISE) -> Forecast:
    """Simulate `cell`, once a process. Raise InputError if it does not converge in the model."""
    outcome = _outcome(cell, noise)
    if isinstance(outcome, str):
        raise InputError(outcome)
    return outcome


@functools.lru_cache(maxsize=1024)
def _outcome(cell: Cell, noise: Noise) -> Forecast | str:
    """Return the forecast, or the reason why there is none. The reason is cached too, because it is
    as slow to find.
    """
    try:
        samples = store.through(cell, noise, lambda: simulate(cell, noise, _SAMPLES // cell.nodes))
    except InputError as error:
        return str(error)
    samples.flags.writeable = False
    return Forecast(cell, noise, samples)


def _chance(name: str, value: float) -> float:
    # Anything smaller drowns in the rounding error of the convolution.
    return checked(name, value, "a probability from 1e-10 to below 1", lambda x: 1e-10 <= x < 1)
