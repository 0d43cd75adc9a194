"""How far a run is, shown without spoiling pytest's own lines."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Generator

import pytest

from desync_hil.escape import escape
from desync_hil.results.text import duration
from desync_hil.session.status_line import StatusLine

_IN_A_LOG = 60.0  # seconds between two lines


class Progress:
    """Shows a run's progress: at a terminal in a status line, and in a log by a line now
    and then.
    """

    def __init__(self, config: pytest.Config) -> None:
        self.rack_seconds: Callable[[], float] = lambda: 0.0
        self.expected_seconds = 0.0
        self._config = config
        self._subject = ""
        self._logged_at = time.monotonic()
        self._is_in_debugger = False
        self._status: StatusLine | None = None
        if sys.stdout.isatty() and not hasattr(config, "workerinput"):
            # With -s or live logs, others write where the line would be.
            is_shared = config.getoption("capture") == "no" or config.getoption("log_cli_level", "")
            self._status = StatusLine(bool(is_shared) or os.environ.get("TERM") == "dumb")
            config.add_cleanup(self._status.close)

    def show(self, text: str) -> None:
        """Say what the running test, or else the session, is doing."""
        if self._status:
            self._show_status(self._line(text))
        elif self._has_terminal_reporter() and time.monotonic() - self._logged_at >= _IN_A_LOG:
            self._logged_at = time.monotonic()
            self.announce(self._line(text))

    def announce(self, text: str) -> None:
        """Write whole lines that stay, at once."""
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        with self._hidden(), self._uncaptured():
            if terminal is None:
                print(text, flush=True)
                return
            terminal.ensure_newline()
            if self._config.get_terminal_writer().width_of_current_line:
                terminal.write("\n")
            terminal.write(f"{text}\n", flush=True)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self) -> None:
        self._show_status("collecting the tests and simulating their cells")

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_logstart(self, nodeid: str) -> Generator[None, None, None]:
        """Show which test is running. Under xdist, that is all that the main process
        learns of it.
        """
        with self._hidden():
            yield
        self._show_status(escape(f"running {nodeid.rpartition('::')[2]}"))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        params = item.callspec.params if hasattr(item, "callspec") else {}
        check = params.get("testbed_check")
        self._subject = f"{check} check" if check else str(params.get("testbed_cell", item.name))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_logreport(self) -> Generator[None, None, None]:
        with self._hidden():
            yield

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        try:
            return (yield)
        finally:
            self._clear()

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self) -> Generator[None, None, None]:
        self._subject = ""
        self._show_status("closing the rack and writing the results")
        try:
            yield
        finally:
            self._clear()

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self) -> None:
        self._clear()

    pytest_exception_interact = pytest_keyboard_interrupt = pytest_collection_finish

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_xdist_node_collection_finished(self) -> None:
        self._clear()

    def pytest_enter_pdb(self) -> None:
        self._is_in_debugger = True
        self._clear()

    def pytest_leave_pdb(self) -> None:
        self._is_in_debugger = False

    def _line(self, text: str) -> str:
        total = f" of about {duration(self.expected_seconds)}" if self.expected_seconds else ""
        if self._subject and not text.startswith(f"{self._subject}: "):
            text = f"{self._subject}: {text}"
        return " ".join(escape(f"[{duration(self.rack_seconds())}{total}] {text}").split())

    def _has_terminal_reporter(self) -> bool:
        is_worker = hasattr(self._config, "workerinput")
        return self._config.pluginmanager.has_plugin("terminalreporter") and not is_worker

    def _show_status(self, line: str) -> None:
        if self._status and self._has_terminal_reporter() and not self._is_in_debugger:
            self._status.show(line)

    def _clear(self) -> None:
        if self._status:
            self._status.clear()

    def _hidden(self) -> contextlib.AbstractContextManager[None]:
        return self._status.hidden() if self._status else contextlib.nullcontext()

    def _uncaptured(self) -> contextlib.AbstractContextManager[None]:
        capture = self._config.pluginmanager.get_plugin("capturemanager")
        return capture.global_and_fixture_disabled() if capture else contextlib.nullcontext()
