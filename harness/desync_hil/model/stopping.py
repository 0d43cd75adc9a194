"""Passing a cell sooner, given its trials' starts. docs/background/verdicts.md has the method."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from desync_hil.errors import InputError
from desync_hil.model.arrays import Floats
from desync_hil.model.reference import Forecast
from desync_hil.model.replay import Replay
from desync_hil.model.sequential import MISS, OFF_BY, sequential_test
from desync_hil.model.starts import bunching, fair_starts
from desync_hil.model.trials import TrialMeans

Start = tuple[float, ...]

# A replay is used where it accounts for this share of the variance between trials.
_EXPLAINED = 0.5
# How many standard errors the starts' bunching must lie from that of starts which are OFF_BY off.
_SCORE_MARGIN = 2.2
# Lying where most correct networks do: all but this share on each side, and this many sd more.
_UNUSUAL, _SLACK = 0.1, 0.05
_COSTED_RUNS = 500


class ReplayTest:
    """The sequential test, with its early passes replaced by those that a replay allows.

    It fails a cell just when that test does, so no start can cause a false alarm.
    """

    def __init__(self, forecast: Forecast, replay: Replay) -> None:
        self.replay = replay
        self._cell, self._mean, self._sd = forecast.cell, forecast.mean, forecast.sd
        self._plain = sequential_test(forecast)
        # Both tails of what the replay leaves matter, and TrialMeans extends the upper one.
        self._above = TrialMeans.of_means(replay.rest)
        self._below = TrialMeans.of_means(-replay.rest)
        self._reaches: dict[tuple[int, float], tuple[float, float]] = {}
        self._replayed: dict[Start, float] = {}

    @property
    def most(self) -> int:
        return self._plain.most

    def decided(self, means: Sequence[float], starts: Sequence[Start]) -> bool:
        """Whether to stop after trials with these means. A start that was not seen is an empty
        tuple.
        """
        mean = np.mean(means, keepdims=True)
        if self._plain.gives_up(len(means), mean)[0]:
            return True
        seen = [start for start in starts if start]
        if not seen or abs(mean[0] - self._mean) > self._sd:
            return False
        mean = np.mean([each for each, s in zip(means, starts, strict=True) if s], keepdims=True)
        score = bunching(self._cell, np.array(seen)).mean(keepdims=True)
        if not self._looks_fair(len(seen), mean, score)[0]:
            return False
        if new := [start for start in seen if start not in self._replayed]:
            self._replayed.update(zip(new, self.replay.offset(np.array(new)), strict=True))
        offset = np.mean([self._replayed[start] for start in seen], keepdims=True)
        return bool(self._follows_replay(len(seen), mean, offset)[0])

    def stops(
        self, trials: int, means: Floats, offsets: Floats, scores: Floats
    ) -> NDArray[np.bool_]:
        """Return whether to stop, for many cells at once, given each one's averages of k, of the
        replay's offset and of bunching.
        """
        fair = self._looks_fair(trials, means, scores)
        passes = fair & self._follows_replay(trials, means, offsets)
        return passes | self._plain.gives_up(trials, means)

    @functools.cached_property
    def expected(self) -> float:
        """The mean number of trials for a correct network, from resampling the forecast."""
        replay, rng = self.replay, np.random.default_rng(0)
        scores = bunching(self._cell, fair_starts(self._cell, len(replay.rest)))
        pool = np.array([self._mean + replay.offsets + replay.rest, replay.offsets, scores])
        sums, total, trials = np.zeros((3, _COSTED_RUNS)), 0, 0
        while sums.size:
            total, trials = total + sums.shape[1], trials + 1
            sums += rng.choice(pool, sums.shape[1], axis=1)
            sums = sums[:, ~self.stops(trials, *sums / trials)]
        return total / _COSTED_RUNS

    def _looks_fair(self, trials: int, means: Floats, scores: Floats) -> NDArray[np.bool_]:
        """Whether the mean passes, and neither a fixed start nor lopsided ones could be off."""
        low, high = self._reach(trials, _share(trials))
        off, offsets = OFF_BY * self._sd, means - self._mean
        near = (np.abs(offsets) <= self._sd) & (offsets - off < low)
        if self._can_be_early:
            near &= offsets + off > high
        most_score = off / self.replay.offsets.std() - _SCORE_MARGIN / math.sqrt(trials)
        return np.asarray(near & (np.abs(scores) <= most_score))

    def _follows_replay(self, trials: int, means: Floats, offsets: Floats) -> NDArray[np.bool_]:
        """Whether a network that is off by a constant or by a factor is ruled out."""
        low, high = self._reach(trials, _share(trials))
        off, replayed = OFF_BY * self._sd, self._mean + offsets
        # A weak α hardly slows the luckiest start, so the factor is on what comes on top of that.
        luck = -float(self.replay.offsets.min())
        floor = self._mean - luck
        undone = np.maximum(means - off, floor + (means - floor) / (1 + off / luck))
        follows = undone - replayed < low
        if self._can_be_early:
            follows &= np.minimum(means + off, means / (1 - off / self._mean)) - replayed > high
        # A wrong network need not spread about the replay as a correct one does. So only one
        # that lies where most correct ones do may pass sooner than it would without a replay.
        low, high = self._reach(trials, _UNUSUAL)
        rest, slack = means - replayed, _SLACK * self._sd
        usual = (low - slack <= rest) & (rest <= high + slack)
        return np.asarray(follows & (usual | self._plain.stops(trials, means)))

    @property
    def _can_be_early(self) -> bool:
        return self._mean - OFF_BY * self._sd >= 1

    def _reach(self, trials: int, chance: float) -> tuple[float, float]:
        """The offsets from its replay that a correct network falls below, and rises above."""
        if (trials, chance) not in self._reaches:
            below, above = (each.bounds(trials, chance)[1] for each in (self._below, self._above))
            self._reaches[trials, chance] = -below, above
        return self._reaches[trials, chance]


def _share(trials: int) -> float:
    """Return the share of MISS that the look after so many trials may use.

    From one trial on, the shares sum to the half that the last look leaves.
    """
    return MISS / ((trials + 1) * (trials + 2))


@functools.lru_cache(maxsize=1024)
def replay_test(forecast: Forecast) -> ReplayTest | None:
    """Return the test that uses a replay, or None if a replay would not help.

    It does not help in a cell whose trials differ more by their noise than by their starts.
    """
    try:
        replay = Replay(forecast)
    except InputError:
        return None
    explained, rest = replay.offsets.var(), replay.rest.var()
    return ReplayTest(forecast, replay) if explained > _EXPLAINED * (explained + rest) else None
