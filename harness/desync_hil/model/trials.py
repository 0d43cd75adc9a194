"""How many trials it takes for their mean to be trusted."""

import math

import numpy as np

from desync_hil.model.arrays import Floats, Ints
from desync_hil.model.tail import Tail

_GRID = 1 << 14
_TAIL_POINTS = 1024
_TAIL_SCALES = 35  # the tail is followed down to exp(-35) of its weight


class TrialMeans:
    """The distribution of one trial's mean: the sample, with its top replaced by `tail`."""

    def __init__(self, means: Floats, tail: Tail) -> None:
        body = np.sort(means)[: len(means) - round(tail.share * len(means))]
        edges = np.linspace(0, _TAIL_SCALES, _TAIL_POINTS + 1)
        values = np.concatenate([body, tail.start + tail.scale * (edges[:-1] + edges[1:]) / 2])
        self._weights = np.concatenate(
            [np.full(len(body), 1 / len(means)), tail.share * -np.diff(np.exp(-edges))]
        )
        self._values = values - self._weights @ values
        self._sd = math.sqrt(self._weights @ self._values**2)

    @classmethod
    def of(cls, samples: Ints) -> "TrialMeans":
        """Make the distribution from samples of k, laid out trials × nodes."""
        return cls.of_means(samples.mean(axis=1))

    @classmethod
    def of_means(cls, means: Floats) -> "TrialMeans":
        return cls(means, Tail.fit(means, errors=2))

    def fewest_trials(self, distance: float, chance: float) -> int:
        """The fewest trials whose mean is off by more than `distance` with at most `chance`."""
        too_few, enough = 0, 1
        while self.stray_chance(enough, distance) > chance:
            too_few, enough = enough, 2 * enough
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.stray_chance(middle, distance) > chance:
                too_few = middle
            else:
                enough = middle
        return enough

    def stray_chance(self, trials: int, distance: float) -> float:
        """P(|mean of `trials` − true mean| > distance), by convolution on a grid."""
        if float(np.abs(self._values).max()) <= distance:
            return 0.0
        offsets, chances = self._distribution(trials)
        return float(chances[np.abs(offsets) > distance].sum())

    def bounds(self, trials: int, chance: float) -> tuple[float, float]:
        """The offsets that the mean of `trials` falls below, and rises above, with `chance`."""
        offsets, chances = self._distribution(trials)
        low = np.argmax(np.cumsum(chances) > chance)
        high = np.argmax(np.cumsum(chances[::-1]) > chance)
        return float(offsets[low]), float(offsets[::-1][high])

    def chance_between(self, trials: int, low: float, high: float) -> float:
        offsets, chances = self._distribution(trials)
        return float(chances[(low <= offsets) & (offsets <= high)].sum())

    def _distribution(self, trials: int) -> tuple[Floats, Floats]:
        """Rising offsets of the mean of `trials` from the true mean, and the chance of each."""
        largest = float(np.abs(self._values).max()) or 1.0
        # The convolution is circular, so the grid is wide enough for nothing to wrap round.
        step = 2.01 * (largest + 10 * self._sd * math.sqrt(trials)) / _GRID
        # Sharing each weight between two grid points keeps the mean exact.
        below, part = np.divmod(self._values / step, 1)
        index = below.astype(np.int64)
        one = np.bincount(index % _GRID, self._weights * (1 - part), _GRID)
        one += np.bincount((index + 1) % _GRID, self._weights * part, _GRID)
        total = np.fft.irfft(np.fft.rfft(one) ** trials, _GRID)
        offsets = np.arange(-_GRID // 2, _GRID // 2, dtype=np.float64) * (step / trials)
        return offsets, np.fft.fftshift(total)
