"""The model with loss for each link, and with a busy channel."""

import csv

import pytest

from checkout import ROOT
from desync_hil import Cell, InputError, Noise
from desync_hil.model import forecast

# From a separate simulation, at b = 0.001. Each mean has at least so many trials, and is rounded.
ROWS = list(csv.DictReader((ROOT / "fixtures/kinds-of-loss.csv").read_text().splitlines()))
TRIALS = 150


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join([*row.values()][:4]))
def test_each_kind_of_loss_agrees_with_a_separate_simulation(row):
    nodes, loss = int(row["nodes"]), float(row["loss"])
    cell = Cell(row["algorithm"], nodes, float(row["alpha"]), 0.001)
    to_one = [(sender, 0, loss * nodes) for sender in range(1, nodes)]
    for column, noise in {
        "shared_mean": Noise(misfire=loss),
        "each_receiver_mean": Noise(misfire=0, link_loss=loss),
        "one_receiver_mean": Noise(misfire=0, links=to_one),
    }.items():
        expected = forecast(cell, noise)
        error = expected.samples.mean(axis=1).std() / TRIALS**0.5
        assert expected.mean == pytest.approx(float(row[column]), abs=2 * error + 0.5), column


def test_a_busy_channel_slows_only_a_tight_threshold():
    def slowing(threshold):
        cell = Cell("desync", 4, 0.35, threshold)
        return forecast(cell, Noise(busy=0.05)).mean / forecast(cell).mean

    assert slowing(0.001) > 1.15
    assert slowing(0.02) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"link_loss": 1}, "link_loss must be a probability"),
        ({"busy": -0.1}, "busy must be a probability"),
        ({"links": [(1, 2)]}, "links must hold"),
        ({"links": [(1, 1, 0.1)]}, "two different nodes"),
        ({"links": [(0, 1, 5)]}, "a link's loss must be a probability"),
    ],
)
def test_impossible_air_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        Noise(**keys)
