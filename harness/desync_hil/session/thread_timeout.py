"""pytest-timeout's thread method ends the process on the spot, and would leave nodes firing."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import pytest
import pytest_timeout  # type: ignore[import-untyped]

_LEAST_GRACE, _MOST_GRACE = 5.0, 60.0


class ThreadTimeout:
    """Makes the thread method try a signal first, so that the test ends in order. The thread
    remains as a last resort.
    """

    def __init__(self, last_words: Callable[[pytest.Item, float], None]) -> None:
        """Have `last_words` called, in another thread, just before the process is ended."""
        self._last_words = last_words
        self._timer: threading.Timer | None = None
        self._due = 0.0  # on the monotonic clock

    def pytest_timeout_set_timer(self, item: pytest.Item, settings: Any) -> bool | None:
        if settings.method != "thread":
            return None
        seconds = settings.timeout
        if hasattr(signal, "SIGALRM") and threading.current_thread() is threading.main_thread():
            pytest_timeout.pytest_timeout_set_timer(item, settings._replace(method="signal"))
            seconds += min(max(seconds, _LEAST_GRACE), _MOST_GRACE)
        self._start(seconds, item, settings)
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_timeout_cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
            self._timer = None

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        timer, left = self._timer, self._due - time.monotonic()
        self.pytest_timeout_cancel_timer()
        try:
            yield
        finally:
            if timer:
                self._start(left, *timer.args)

    def _start(self, seconds: float, item: pytest.Item, settings: Any) -> None:
        self._due = time.monotonic() + seconds
        self._timer = threading.Timer(seconds, self._give_up, (item, settings))
        self._timer.daemon = True
        self._timer.start()

    def _give_up(self, item: pytest.Item, settings: Any) -> None:
        if not settings.disable_debugger_detection and pytest_timeout.is_debugging():
            return
        try:
            self._last_words(item, settings.timeout)
        finally:
            pytest_timeout.timeout_timer(item, settings)
