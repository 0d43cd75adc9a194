"""Gives each test a lease of its own when it asks for one, and ends it afterwards."""

from collections.abc import Generator

import pytest

from desync_hil.errors import InputError
from desync_hil.runner.budget import Budget
from desync_hil.runner.connection import Connection
from desync_hil.runner.lease import Lease
from desync_hil.runner.surveyor import Surveyor


class LeasePlugin:
    """The running test's lease, if it has asked for one. It is a pytest plugin."""

    def __init__(self, connection: Connection, budget: Budget, surveyor: Surveyor) -> None:
        self._connection = connection
        self._budget = budget
        self._surveyor = surveyor
        self._lease: Lease | None = None
        self._fixture: pytest.FixtureDef[object] | None = None  # the one being set up

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object]
    ) -> Generator[None, object, object]:
        outer, self._fixture = self._fixture, fixturedef
        try:
            return (yield)
        finally:
            self._fixture = outer

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self) -> Generator[None, None, None]:
        try:
            return (yield)
        finally:  # only now, as the test's fixtures may use its motes to the last
            self.close()

    def make_way(self, call: str) -> None:
        """For work that starts from a clean rack."""
        if self._lease and self._lease.has_changed_air:
            raise InputError(
                f"{call} starts from a clean rack, which would undo this test's rack.air; "
                "use rack.start() or rack.observe() with a spoilt air"
            )
        if self._lease and self._lease.images:
            names = ", ".join(dict.fromkeys(image.name for image in self._lease.images.values()))
            self._budget.warn(
                f"{call} tests the run's firmware, and not {names}, which this test has flashed. "
                "Use rack.observe() for that, or --testbed-firmware if it speaks our protocol"
            )
        self.close()

    def current(self) -> Lease:
        if self._fixture and self._fixture.scope != "function":
            raise InputError(
                f"motes and the air belong to one test, so the fixture {self._fixture.argname!r} "
                f"must have function scope, not {self._fixture.scope}. Tests that flash the same "
                "image still flash it only once"
            )
        self._lease = self._lease or Lease(self._connection, self._budget, self._surveyor)
        return self._lease

    def close(self, is_cut_short: bool = False) -> None:
        lease, self._lease = self._lease, None
        if lease:
            lease.close(is_cut_short)
