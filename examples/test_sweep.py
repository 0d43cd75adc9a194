"""The paper's figure for the example's program: one build for each α, judged from the air.

The run's report draws the curves, and `desync-hil compare` follows them from night to night.
"""

import pytest

from desync_hil import Cell, assert_within_model

FIRE, MIX = 9, 10


@pytest.mark.parametrize("threshold", [0.001, 0.02])
@pytest.mark.parametrize("percent", range(5, 100, 10))
def test_sweep(rack, build, percent, threshold):
    rack.flash(build(ALPHA_PERCENT=percent), nodes=8)
    cell = Cell("desync", nodes=8, alpha=percent / 100, threshold=threshold)
    assert_within_model(rack.observe(cell, fire_type=FIRE, mix=lambda: rack.broadcast(MIX)))
