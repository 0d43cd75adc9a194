"""The firmware under test, judged by a listener in place of its own reports."""

import pytest

from desync_hil import Cell, assert_within_model

FIRE = 0x40


@pytest.mark.parametrize("threshold", [0.001, 0.02])
@pytest.mark.parametrize("alpha", [0.35, 0.75])
@pytest.mark.parametrize("nodes", [4, 8, 16])
@pytest.mark.parametrize("algorithm", ["desync", "pco"])
def test_the_default_plans_cells(rack, algorithm, nodes, alpha, threshold):
    cell = Cell(algorithm, nodes, alpha, threshold)
    rack.start(cell)
    assert_within_model(rack.observe(cell, fire_type=FIRE, mix=lambda: rack.start(cell)))
