import numpy as np
import pytest

from desync_hil.experiment.enough_trials import is_decided
from desync_hil.experiment.result import Result
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.montecarlo import finish
from desync_hil.model.replay import Replay
from desync_hil.model.sequential import sequential_test
from desync_hil.model.simulation import Networks
from desync_hil.model.starts import bunching
from desync_hil.model.stopping import replay_test

CELL = Cell("desync", 16, 0.25, 0.02)


def trials(cell, first):
    """Samples from the model, with the phases `first` (nodes × trials)."""
    starts = Networks(cell, Noise(), first).first_firings(np.random.default_rng(5)).T
    ks = finish(cell, Networks(cell, Noise(), first), np.random.default_rng(5))
    motes = tuple(range(cell.nodes))
    return [
        Sample(cell.threshold, 999, motes, tuple(k), tuple(k), start=tuple(start))
        for k, start in zip(ks.tolist(), starts.tolist(), strict=True)
    ]


def judge(samples, cell=CELL):
    for count in range(1, len(samples) + 1):
        result = Result(cell, "reference", Noise(), tuple(samples[:count]))
        if is_decided(result, None):
            return result
    raise AssertionError("undecided")


@pytest.fixture(scope="module")
def fair():
    return trials(CELL, np.random.default_rng(4).random((16, 300)))


@pytest.mark.parametrize("cell", [CELL, Cell("pco", 8, 0.35, 0.001)], ids=str)
def test_a_replay_leaves_of_fresh_trials_what_it_leaves_of_the_forecast(cell):
    expected, replay = forecast(cell), Replay(forecast(cell))
    samples = trials(cell, np.random.default_rng(3).random((cell.nodes, 1000)))
    offsets = np.array([sample.k for sample in samples]).mean(axis=1) - expected.mean
    starts = np.array([sample.start for sample in samples])
    rest = offsets - replay.offset(starts)
    assert abs(rest.mean()) < 0.02 * expected.sd
    assert rest.std() < 1.2 * replay.rest.std() < 0.5 * offsets.std()
    scores = bunching(cell, starts)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.15)


def test_correct_networks_pass_on_under_half_the_trials(fair):
    results = [judge(fair[first:]) for first in range(0, 200, 10)]
    assert {result.verdict for result in results} == {"pass"}
    counts = [result.trials for result in results]
    assert min(counts) == 1
    assert np.mean(counts) < 0.5 * sequential_test(forecast(CELL)).expected


def test_an_unlucky_start_costs_trials_and_not_the_verdict(fair):
    worst = max(fair, key=lambda sample: sum(sample.k))
    assert Result(CELL, "reference", Noise(), (worst,)).distance > 1.5
    result = judge([worst, *fair])
    assert (result.verdict, result.trials > 1) == ("pass", True)


def test_bunched_starts_fail_though_every_trial_follows_its_replay():
    result = judge(trials(CELL, np.random.default_rng(4).random((16, 70)) / 2))
    assert result.verdict == "fail"
    assert "phases are not random: they are too bunched" in result.explain()


def test_a_slow_network_does_not_pass_on_a_lucky_start(fair):
    expected = forecast(CELL)
    late = round(1.5 * expected.sd)
    lucky = min(fair, key=lambda sample: sum(sample.k))
    slow = Sample(**{**vars(lucky), "k": tuple(k + late for k in lucky.k)})
    result = Result(CELL, "reference", Noise(), (slow,))
    assert result.verdict == "pass"
    assert not is_decided(result, None)


def test_trials_stored_without_starts_stop_as_they_always_did(fair):
    stored = [Sample(s.threshold, s.deadline, s.motes, s.k, s.k_in_log) for s in fair]
    assert judge(stored).trials == judge([stored[0], *fair[1:]]).trials >= 3


def test_a_trial_whose_start_was_lost_counts_in_the_mean_alone(fair):
    unlucky = max(fair, key=lambda sample: sum(sample.k))
    lost = Sample(CELL.threshold, 999, unlucky.motes, (1,) * 16, (1,) * 16)
    result = judge([unlucky, lost, *fair])
    assert (result.verdict, result.trials > 2) == ("pass", True)


def test_no_replay_where_noise_makes_the_spread():
    assert replay_test(forecast(Cell("desync", 4, 0.75, 0.001))) is None
