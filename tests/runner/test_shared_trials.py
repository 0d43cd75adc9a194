"""Which trials count for a cell that shares them with others."""

import pytest

from desync_hil import Cell, Noise
from desync_hil.results.pools import Pools
from in_process import Sessions

CELL = Cell("desync", 4, 0.75, 0.02)


@pytest.mark.slow
def test_a_cells_numbers_do_not_depend_on_the_order_of_the_thresholds(tmp_path):
    cells = [Cell("desync", 4, 0.35, each) for each in (0.001, 0.002, 0.01, 0.02, 0.1)]
    found = []
    for name, order in (("up", cells), ("down", cells[::-1])):
        with Sessions(tmp_path / name, opaque=False).session(planned=order) as rack:
            found.append({cell: rack.measure(cell).reports for cell in order})
    assert found[0] == found[1]
    assert len({len(reports) for reports in found[0].values()}) > 1


@pytest.mark.parametrize("stray_comes_first", [True, False])
def test_a_stray_trial_from_another_rack_does_not_replace_a_cells_trials(stray_comes_first):
    pools = Pools()

    def decide():
        for sample in "ab":
            pools.add(CELL, sample, "worker 0", "north", Noise())
        pools.judge(CELL, "worker 0")

    def stray():
        pools.add(CELL, "stray", "worker 1", "south", Noise(misfire=0.01))

    for step in (stray, decide) if stray_comes_first else (decide, stray):
        step()
    pools.judge(CELL, "a later session, which reuses the verdict on the other rack")
    assert (pools.samples[CELL], pools.noise(CELL)) == (["a", "b"], Noise())


def test_trials_from_other_air_replace_those_of_a_cell_that_has_no_verdict():
    pools = Pools()
    pools.add(CELL, "old", "worker", "north", Noise())
    pools.add(CELL, "new", "worker", "north", Noise(busy=0.1))
    assert (pools.samples[CELL], pools.taken[CELL]) == (["new"], 2)
