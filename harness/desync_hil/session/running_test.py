"""What the running test shows of the rack's work: progress, properties and its time limit."""

import time
from collections.abc import Callable, Generator
from typing import Any

import pytest

from desync_hil.errors import InputError
from desync_hil.escape import escape
from desync_hil.results.run import Subject
from desync_hil.session.time_limit import time_limit_as_error

# Beyond the rack's own work: flashing, recovery and the model.
_OVERHEAD_SECONDS = 900.0
_LONGEST_SECONDS = 10**9  # the system's timer overflows soon after
_AUTOMATIC = pytest.StashKey[float]()


def limit_time(item: pytest.Item, rack_seconds: float, wait: float) -> None:
    """Give a rack test a pytest-timeout limit, unless the user has chosen one."""
    if item.get_closest_marker("timeout") or item.config.getoption("timeout", 0) is not None:
        return
    item.stash[_AUTOMATIC] = limit = _limit(rack_seconds, wait)
    item.add_marker(pytest.mark.timeout(limit))


def _limit(rack_seconds: float, wait: float) -> int:
    return round(min(rack_seconds + _OVERHEAD_SECONDS + wait, _LONGEST_SECONDS))


class RunningTest:
    """What the runner knows of the running test. It is a pytest plugin, to learn which that is."""

    time_limit_as_error = staticmethod(time_limit_as_error)

    def __init__(self, config: pytest.Config, wait: float, progress: Callable[[str], None]) -> None:
        self._progress = progress
        #: The cells and checks that it has asked for, and the rack time at which each was done.
        self.judged: dict[Subject, float] = {}
        self._config = config
        self._wait = wait
        self._item: pytest.Item | None = None
        self._fixture: pytest.FixtureDef[object] | None = None  # the one being set up
        self._timer: Any = None  # pytest-timeout's settings for that test
        self._restarted: tuple[pytest.Item, float, int] | None = None  # which limit, and when

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        self._item, self.judged = item, {}

    def pytest_runtest_logfinish(self) -> None:
        self._timer = None

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object]
    ) -> Generator[None, object, object]:
        outer, self._fixture = self._fixture, fixturedef
        try:
            return (yield)
        finally:
            self._fixture = outer

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_timeout_set_timer(self, settings: Any) -> None:
        self._timer = settings

    @property
    def item(self) -> pytest.Item:
        assert self._item, "only a test asks for it"
        return self._item

    @property
    def id(self) -> str:
        """The id of the running test."""
        return self._item.nodeid if self._item else ""

    def progress(self, text: str) -> None:
        self._progress(text)

    def require_own_fixture(self) -> None:
        if self._fixture and self._fixture.scope != "function":
            raise InputError(
                f"motes and the air belong to one test, so the fixture {self._fixture.argname!r} "
                f"must have function scope, not {self._fixture.scope}. Tests that flash the same "
                "image still flash it only once"
            )

    def expect(self, seconds: float) -> None:
        """Restart an automatic time limit, so that it covers work the test chose as it ran."""
        item, hooks = self._item, self._config.hook
        if item and self._timer and _AUTOMATIC in item.stash:
            limit = max(item.stash[_AUTOMATIC], _limit(seconds, self._wait))
            restart = item, limit, int(time.monotonic())
            if restart == self._restarted:  # once a second will do, as it is slow
                return
            self._restarted = restart
            hooks.pytest_timeout_cancel_timer(item=item)
            hooks.pytest_timeout_set_timer(item=item, settings=self._timer._replace(timeout=limit))

    def note(self, name: str, value: object) -> None:
        if self._item and self._config.getini("testbed_junit_properties"):
            self._item.user_properties.append(
                (escape(name), escape(value) if isinstance(value, str) else value)
            )
