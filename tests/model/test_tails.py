"""Deadlines and trial counts, against exact distributions and larger simulations."""

import functools
import math
from statistics import NormalDist

import numpy as np
import pytest

from desync_hil.errors import InputError
from desync_hil.model import Cell, Forecast, Noise, forecast
from desync_hil.model.montecarlo import simulate

CELL = Cell("pco", 4, 0.95, 0.02)
CHEAP = [CELL, Cell("pco", 2, 0.75, 0.001), Cell("desync", 4, 0.75, 0.02)]
QUANTILES = (np.arange(4000) + 0.5) / 4000


@functools.cache
def larger(cell, noise):
    return np.concatenate([simulate(cell, noise, 5000, seed) for seed in range(1, 41)])


def made_up(values, nodes=2):
    """A forecast in which the nodes of a trial all report the same k."""
    return Forecast(CELL, Noise(0, 0), np.tile(np.round(values).astype(int)[:, None], nodes))


@pytest.mark.parametrize(
    ("cell", "noise"),
    [(cell, Noise()) for cell in CHEAP] + [(Cell("desync", 3, 0.75, 0.02), Noise(misfire=1e-5))],
)
def test_the_deadline_covers_a_larger_simulation(cell, noise):
    expected = forecast(cell, noise)
    lengths = larger(cell, noise).max(axis=1) + 9
    assert expected.trial_cycles == pytest.approx(lengths.mean(), rel=0.02)
    assert (lengths > expected.reported_by(1e-4)).mean() <= 1e-4
    assert lengths.max() < expected.deadline < 3 * lengths.max()


def test_the_deadline_covers_an_exponential_tail():
    exact = 20 * math.log(1e7) + 9
    assert exact <= made_up(-20 * np.log(QUANTILES)).deadline <= 1.5 * exact


@pytest.mark.parametrize("cell", CHEAP, ids=str)
def test_the_trial_count_is_enough_and_half_of_it_is_not(cell):
    expected = forecast(cell)
    means = larger(cell, Noise()).mean(axis=1)
    rng = np.random.default_rng(1)

    def false_alarms(trials):
        offs = rng.choice(means, (200_000, trials)).mean(axis=1) - means.mean()
        return (np.abs(offs) > 0.8 * expected.sd).mean()

    needed = expected.trials_needed(1e-3, margin=0.8)
    assert false_alarms(needed) < 1.5e-3
    assert false_alarms(needed // 2) > 1e-3


@pytest.mark.parametrize("margin", [0.8, 0.05])
def test_normal_trials_need_the_textbook_count_however_many_nodes(margin):
    values = np.array([NormalDist(1000, 100).inv_cdf(q) for q in QUANTILES])
    exact = (NormalDist().inv_cdf(1e-5 / 2) / margin) ** 2
    for nodes in (2, 16):
        needed = made_up(values, nodes).trials_needed(1e-5, margin=margin)
        assert exact <= needed <= 1.1 * exact


def test_exponential_trials_need_more_than_normal_ones():
    def erlang_tail(n):
        return sum(math.exp(i * math.log(2 * n) - 2 * n - math.lgamma(i + 1)) for i in range(n))

    exact = next(n for n in range(1, 100) if erlang_tail(n) <= 1e-5)
    assert exact > 1.4 * NormalDist().inv_cdf(1e-5 / 2) ** 2
    assert exact <= made_up(-100 * np.log(QUANTILES)).trials_needed(1e-5) <= 1.2 * exact


def test_one_trial_is_enough_when_trials_do_not_differ():
    constant = made_up(np.full(100, 3))
    assert (constant.sd, constant.trial_cycles, constant.trials_needed(1e-5)) == (0, 12, 1)
    assert 12 <= constant.deadline <= 22
    assert Forecast(CELL, Noise(), np.tile([1, 2], (100, 1))).trials_needed(1e-5) == 1


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf, "0.1", True])
def test_bad_chances_and_margins_are_refused(bad):
    with pytest.raises(InputError, match="false_alarm must be"):
        forecast(CELL).trials_needed(bad)
    with pytest.raises(InputError, match="margin must be"):
        forecast(CELL).trials_needed(1e-5, margin=bad)
