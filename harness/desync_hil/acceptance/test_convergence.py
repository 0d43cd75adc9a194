"""The network as a whole converges as fast as the model says, and no faster."""

from desync_hil import Cell, Rack, assert_within_model


def test_convergence(rack: Rack, testbed_cell: Cell) -> None:
    assert_within_model(rack.measure(testbed_cell))
