"""Gives each test a stage of its own when it asks for one, and clears it afterwards."""

from collections.abc import Generator

import pytest

from desync_hil.errors import InputError
from desync_hil.session.access import Access
from desync_hil.session.ledger import Ledger
from desync_hil.session.stage import Stage


class Stages:
    """The running test's stage, if it has asked for one. It is a pytest plugin."""

    def __init__(self, access: Access, ledger: Ledger) -> None:
        self._access = access
        self._ledger = ledger
        self._stage: Stage | None = None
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
        if self._stage and self._stage.air_changes:
            raise InputError(
                f"{call} starts from a clean rack, which would undo this test's rack.air; "
                "use rack.start() or rack.observe() with a spoilt air"
            )
        self.close()

    def current(self) -> Stage:
        if self._fixture and self._fixture.scope != "function":
            raise InputError(
                f"motes and the air belong to one test, so the fixture {self._fixture.argname!r} "
                f"must have function scope, not {self._fixture.scope}. Tests that flash the same "
                "image still flash it only once"
            )
        self._stage = self._stage or Stage(self._access, self._ledger)
        return self._stage

    def close(self, is_cut_short: bool = False) -> None:
        stage, self._stage = self._stage, None
        if stage:
            stage.close(is_cut_short)
