"""pytest-timeout's thread method ends the process on the spot, and would leave nodes firing."""

import signal
import threading
from collections.abc import Callable
from typing import Any

import pytest
import pytest_timeout  # type: ignore[import-untyped]

_LEAST_GRACE, _MOST_GRACE = 5.0, 60.0


class ThreadTimeout:
    """Tries a signal first, so that the test ends in order. The thread remains as a last resort."""

    def __init__(self, last_words: Callable[[pytest.Item, float], None]) -> None:
        """`last_words` is called in another thread, just before the process is ended."""
        self._last_words = last_words
        self._timer: threading.Timer | None = None

    def pytest_timeout_set_timer(self, item: pytest.Item, settings: Any) -> bool | None:
        if settings.method != "thread":
            return None
        seconds = settings.timeout
        if hasattr(signal, "SIGALRM") and threading.current_thread() is threading.main_thread():
            pytest_timeout.pytest_timeout_set_timer(item, settings._replace(method="signal"))
            seconds += min(max(seconds, _LEAST_GRACE), _MOST_GRACE)
        self._timer = threading.Timer(seconds, self._give_up, (item, settings))
        self._timer.daemon = True
        self._timer.start()
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_timeout_cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
            self._timer = None

    def _give_up(self, item: pytest.Item, settings: Any) -> None:
        if not settings.disable_debugger_detection and pytest_timeout.is_debugging():
            return
        try:
            self._last_words(item, settings.timeout)
        finally:
            pytest_timeout.timeout_timer(item, settings)
