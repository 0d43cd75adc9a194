"""Checks of the firmware's parts. They run first, as they name a cause and are quick."""

from desync_hil import Rack, assert_within_limits


def test_check(rack: Rack, testbed_check: str) -> None:
    assert_within_limits(rack.check(testbed_check))
