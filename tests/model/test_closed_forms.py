"""The paper's propositions and the two earlier estimates."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desync_hil.model import ALGORITHMS, Cell, Noise, earlier_estimate, predict

QUANTILE = 3.890591886  # sqrt(2) erfinv(0.9999)


@pytest.mark.parametrize("threshold", [0.001, 0.02])
@pytest.mark.parametrize(("alpha", "cycles"), [(0.25, [35, 81, 284]), (0.95, [21, 57, 82])])
def test_proposition_1_is_only_a_turning_point(alpha, threshold, cycles):
    found = [predict(Cell("desync", nodes, alpha, threshold), "paper") for nodes in (4, 8, 16)]
    assert [(p.mean, p.sd) for p in found] == [(k, None) for k in cycles]
    assert all("cannot reach its target" in p.note for p in found)


@pytest.mark.parametrize(
    ("alpha", "threshold", "cycles"),
    [(0.25, 0.02, 26), (0.75, 0.001, 9), (0.95, 0.001, 5), (0.95, 0.02, 3)],
)
def test_proposition_2_as_printed(alpha, threshold, cycles):
    found = predict(Cell("pco", 8, alpha, threshold), "paper")
    assert (found.mean, found.sd, found.note) == (cycles, None, None)


@pytest.mark.parametrize(
    ("cell", "noise", "reason"),
    [
        (Cell("pco", 8, 0.25, 0.001), Noise(), "0.000386 and cannot reach the target 0.000257"),
        (Cell("desync", 8, 0.25, 0.001), Noise(0), "runs to infinity"),
        (Cell("desync", 8, 1e-9, 0.001), Noise(0.001), "beyond 1,000,000 cycles"),
    ],
)
def test_an_undefined_arg_min_has_no_value(cell, noise, reason):
    found = predict(cell, "paper", noise)
    assert found.mean is None
    assert reason in found.note


def literal_proposition_1(cell, sigma):
    kernel = np.eye(max(cell.nodes, 5))[0]
    norms = []
    for _ in range(1500):
        neighbours = np.roll(kernel, 1) + np.roll(kernel, -1)
        kernel = (1 - cell.alpha) * kernel + cell.alpha / 2 * neighbours
        norms.append(kernel @ kernel)
    sds = np.sqrt(np.array(norms) / 12 + np.cumsum(norms) * sigma**2)
    return 1 + np.abs(sds - cell.threshold / QUANTILE).argmin()


def literal_proposition_2(cell, sigma):
    a, w = cell.alpha, cell.nodes
    left = (1 - a) ** (2 * np.arange(1, 1500))
    sds = np.sqrt(left / 12 + (a - 1) ** 2 / (a * (a - 2)) * (left - 1) * sigma**2)
    updates = 1 + np.abs(sds - cell.threshold / QUANTILE).argmin()
    terms = [math.erf((w // 2 + 1) / x) - math.erf(1 / x) / 2 for x in w * sds[1:] * math.sqrt(2)]
    return 2 + np.abs(np.cumsum(terms) + 1 - 1 / w - updates).argmin()


@pytest.mark.parametrize("nodes", [2, 5, 16])
@pytest.mark.parametrize("alpha", [0.15, 0.55, 0.85])
@pytest.mark.parametrize("threshold", [0.02, 0.45])
@pytest.mark.parametrize(
    ("algorithm", "literal"), [("desync", literal_proposition_1), ("pco", literal_proposition_2)]
)
def test_the_search_finds_the_literal_arg_min(algorithm, literal, nodes, alpha, threshold):
    cell = Cell(algorithm, nodes, alpha, threshold, period=0.5)
    assert predict(cell, "paper").mean == literal(cell, sigma=0.00068)


def test_equation_3():
    found = earlier_estimate(Cell("desync", 8, 0.25, 0.001))
    assert found.mean == pytest.approx(256 * math.log(1000))
    assert "order of growth" in found.note


def test_equation_5():
    # (ln 0.001 − ln(2 + 2 / 0.5^5)) / ln 2 = −16.01
    assert earlier_estimate(Cell("pco", 4, 0.5, 0.001)).mean == -16


@pytest.mark.parametrize("alpha", [0.75, 0.95])
def test_equation_5_needs_a_weak_coupling(alpha):
    found = earlier_estimate(Cell("pco", 4, alpha, 0.001))
    assert found.mean is None
    assert "only for α below" in found.note


def between(low, high):
    return st.floats(low, high, exclude_min=True, exclude_max=True)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.builds(
        Cell,
        st.sampled_from(ALGORITHMS),
        st.integers(2, 64),
        between(0, 1),
        between(0, 0.5),
        between(0, 1e300) | st.just(1),
    ),
    st.builds(Noise, st.floats(0, 1e300) | st.floats(0, 1000)),
)
@pytest.mark.filterwarnings("error")
def test_any_valid_input_gives_a_finite_value_or_a_reason(cell, noise):
    for found in (predict(cell, "paper", noise), earlier_estimate(cell)):
        assert found.note if found.mean is None else math.isfinite(found.mean)
