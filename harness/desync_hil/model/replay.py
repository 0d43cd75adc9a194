"""What a trial's start says about its length. A start is each node's first firing, in periods."""

from collections.abc import Sequence

import numpy as np

from desync_hil.errors import InputError
from desync_hil.model.arrays import Floats
from desync_hil.model.cell import QUIET, Cell, Noise
from desync_hil.model.montecarlo import finish
from desync_hil.model.reference import Forecast, forecast
from desync_hil.model.simulation import Replayed, ReplayOverheard

_TRIALS_FROM_ONE_START = 128


def handicap(cell: Cell, noise: Noise, start: Sequence[float]) -> float:
    """Return how many more firings a listener counts from this start than after a fair mix."""
    rng = np.random.default_rng(0)
    first = np.tile(np.array(start)[:, None], _TRIALS_FROM_ONE_START)
    samples = finish(cell, ReplayOverheard(cell, noise, first, rng), rng)
    return float(samples.mean()) - forecast(cell, noise).mean


class Replay:
    """Runs the model once from each start, without noise.

    A line fitted to the forecast's own trials, run that way too, turns the result into the mean
    of a noisy trial. For those trials, `offsets` is what the line gives and `rest` what it leaves.
    """

    def __init__(self, expected: Forecast) -> None:
        self._cell = expected.cell
        noisy = expected.samples.mean(axis=1) - expected.mean
        quiet = forecast(self._cell, QUIET).samples.mean(axis=1)
        self._centre = float(quiet.mean())
        quiet -= self._centre
        self._slope = float(quiet @ noisy / (quiet @ quiet)) if quiet.any() else 0.0
        self.offsets: Floats = self._slope * quiet
        self.rest: Floats = noisy - self.offsets

    def offset(self, starts: Floats) -> Floats:
        """How far above the forecast's mean a trial lies from each start (trials × nodes).

        It is NaN if the model never settles from one of them.
        """
        networks = Replayed(self._cell, QUIET, starts.T)
        try:
            quiet = finish(self._cell, networks, np.random.default_rng(0)).mean(axis=1)
        except InputError:
            return np.full(len(starts), np.nan)
        return np.asarray(self._slope * (quiet - self._centre))
