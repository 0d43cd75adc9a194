"""pytest's side of --testbed-gdb: messages that pass its capture, and time limits that wait."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator

import pytest
import pytest_timeout  # type: ignore[import-untyped]

from desync_hil.emulator.gdb import GdbServer
from desync_hil.session.progress import Progress
from desync_hil.session.thread_timeout import ThreadTimeout


class GdbSession:
    """A pytest plugin, which holds the server for the whole session."""

    def __init__(self, config: pytest.Config, mote: int, port: int) -> None:
        self._config = config
        self._session: pytest.Session | None = None
        self.server = GdbServer(mote, port, self._say, self._time_limits_paused)

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        self._session = session

    def pytest_unconfigure(self) -> None:
        self.server.close(self._session.exitstatus if self._session else 0)

    def _say(self, text: str) -> None:
        for plugin in self._config.pluginmanager.get_plugins():
            if isinstance(plugin, Progress):
                plugin.announce(text)

    @contextlib.contextmanager
    def _time_limits_paused(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(_alarm_paused())
            stack.enter_context(_session_limit_paused(self._config))
            for plugin in self._config.pluginmanager.get_plugins():
                if isinstance(plugin, ThreadTimeout):
                    stack.enter_context(plugin.paused())
            yield


@contextlib.contextmanager
def _alarm_paused() -> Iterator[None]:
    """Pause the alarm with which pytest-timeout's signal method would end the test."""
    if sys.platform == "win32":
        yield
        return
    left, interval = signal.setitimer(signal.ITIMER_REAL, 0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, left, interval)


@contextlib.contextmanager
def _session_limit_paused(config: pytest.Config) -> Iterator[None]:
    began = time.monotonic()
    try:
        yield
    finally:
        if config.stash.get(pytest_timeout.SESSION_EXPIRE_KEY, 0):
            config.stash[pytest_timeout.SESSION_EXPIRE_KEY] += time.monotonic() - began
