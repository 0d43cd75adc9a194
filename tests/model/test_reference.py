import csv
import math

import numpy as np
import pytest

from checkout import ROOT
from desync_hil.errors import InputError
from desync_hil.model import Cell, Noise, forecast, predict
from desync_hil.model.montecarlo import simulate

TABLE = ROOT / "fixtures" / "convergence.csv"
EXPECTED = {
    Cell(algorithm, int(nodes), float(alpha), float(threshold)): (float(mean), float(sd))
    for algorithm, nodes, alpha, threshold, mean, sd in list(
        csv.reader(TABLE.read_text().splitlines())
    )[1:]
}
CELL = Cell("pco", 4, 0.75, 0.001)


@pytest.mark.parametrize("cell", EXPECTED, ids=str)
def test_agrees_with_an_independent_simulation(cell):
    mean, sd = EXPECTED[cell]
    prediction = predict(cell)
    assert prediction.mean == pytest.approx(mean, abs=0.15 * sd)
    assert prediction.sd == pytest.approx(sd, abs=0.15 * sd)


def analytic_mean(cell):
    """DESYNC without noise: sum the chance that a normal gap is still out after each cycle."""
    nodes = cell.nodes
    decay = 1 - cell.alpha + cell.alpha * np.cos(2 * np.pi * np.arange(1, nodes) / nodes)
    variances = (decay ** (2 * np.arange(3000)[:, None])).sum(axis=1) / (nodes**2 * (nodes + 1))
    return 1 + sum(math.erfc(cell.threshold / math.sqrt(2 * v)) for v in variances if v > 0)


@pytest.mark.parametrize(
    "cell", [c for c in EXPECTED if c.algorithm == "desync" and c.alpha <= 0.25], ids=str
)
def test_agrees_with_the_analytic_decay_of_desync_gaps(cell):
    expected = forecast(cell)
    assert expected.mean == pytest.approx(analytic_mean(cell), abs=expected.sd)


def test_a_forecast_is_the_same_whatever_ran_before():
    before = forecast(CELL, Noise())
    simulate(Cell("desync", 3, 0.5, 0.02), Noise(), 50)
    assert np.array_equal(simulate(CELL, Noise(), len(before.samples)), before.samples)
    assert forecast(Cell("PCO", 4, 0.75, 0.001)) is before


def test_samples_are_read_only_trials_by_nodes():
    samples = forecast(CELL).samples
    assert samples.shape[1] == CELL.nodes
    assert samples.dtype.kind == "i"
    with pytest.raises(ValueError, match="read-only"):
        samples[0, 0] = 1


def test_noise_counts_as_a_fraction_of_the_period():
    short = Cell("pco", 4, 0.75, 0.001, period=0.5)
    assert forecast(short, Noise(sigma_ms=0.17)).mean == forecast(CELL).mean
    assert forecast(short).mean > forecast(CELL).mean + 1


@pytest.mark.parametrize(
    ("cell", "noise"),
    [
        (Cell("desync", 8, 0.5, 0.0001), Noise()),
        (Cell("pco", 64, 0.5, 0.001, period=0.01), Noise()),
        (Cell("pco", 4, 0.5, 0.02), Noise(misfire=0.9)),
        (Cell("pco", 4, 0.5, 0.02, period=5e-324), Noise()),
    ],
)
def test_a_threshold_under_the_noise_has_no_forecast(cell, noise):
    with pytest.raises(InputError, match=r"even evenly spaced.*Raise the threshold") as caught:
        forecast(cell, noise)
    prediction = predict(cell, noise=noise)
    assert (prediction.mean, prediction.sd, prediction.note) == (None, None, str(caught.value))


def test_slow_trials_are_never_dropped():
    lengths = simulate(CELL, Noise(), 200).max(axis=1) + 9
    with pytest.raises(InputError, match=r": \d of 200 trials are unfinished"):
        simulate(CELL, Noise(), 200, most_cycles=int(lengths.max()) - 2)


def test_a_coupling_too_weak_to_converge_is_given_up():
    with pytest.raises(InputError, match=r"4 of 4 trials are unfinished after 5000 .* alpha"):
        simulate(Cell("desync", 3, 1e-9, 0.001), Noise(), 4)
