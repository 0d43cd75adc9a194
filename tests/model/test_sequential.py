import numpy as np
import pytest

from desync_hil.experiment.enough_trials import trial_counts
from desync_hil.model import Cell, Forecast, Noise, forecast
from desync_hil.model.sequential import sequential_test
from error_rates import Simulation

CELLS = [
    Cell("desync", 4, 0.75, 0.001),  # the most correlated nodes
    Cell("desync", 16, 0.75, 0.02),  # an sd near the mean
    Cell("pco", 4, 0.25, 0.001),  # can be too fast as well as too slow
    Cell("pco", 16, 0.95, 0.02),
]


@pytest.mark.parametrize("cell", [*CELLS, Cell("pco", 8, 0.55, 0.02)], ids=str)
def test_error_rates_and_cost_by_simulation(cell):
    found = Simulation(forecast(cell), 2000).rates(runs=100_000)
    assert found.false_alarm <= 0.01 / 120
    assert max(found.misses.values()) <= 0.01
    expected, _ = trial_counts(cell, "reference", Noise(), None)
    assert found.trials == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_stopping_early_never_changes_what_a_verdict_means(cell):
    expected = forecast(cell)
    test = sequential_test(expected)
    for trials in range(3, test.most):
        look = test.look(trials)
        assert look.fail_below <= -expected.sd <= look.pass_from
        assert look.pass_to <= expected.sd <= look.fail_above
    assert not test.decided(2, expected.mean + 50 * expected.sd)
    assert test.decided(3, expected.mean + 50 * expected.sd)
    assert not test.decided(3, expected.mean + expected.sd)
    assert test.decided(test.most, expected.mean + expected.sd)


def test_a_model_with_no_spread_takes_the_fewest_trials():
    test = sequential_test(Forecast(CELLS[0], Noise(), np.full((100, 4), 2)))
    assert (test.most, test.expected) == (3, 3)
