"""How far a run is, shown without spoiling pytest's own lines."""

import contextlib
import os
import shutil
import sys
import time
from collections.abc import Callable

import pytest

from desync_hil.escape import escape
from desync_hil.results.text import duration

_ON_SCREEN, _IN_A_LOG = 0.5, 60.0  # seconds between two lines
# Make room below the cursor, write there, and go back.
_BELOW = "\x1bD\x1b[A\x1b7\x1b[B\r\x1b[K{}\x1b8"
_ERASE_BELOW = "\x1b[J"


class Progress:
    """On a screen it is one line below pytest's, which vanishes. A log gets a line now and then."""

    def __init__(self, config: pytest.Config) -> None:
        self.rack_seconds: Callable[[], float] = lambda: 0.0
        self.expected_seconds = 0.0
        self._config = config
        self._subject = ""
        self._shown_at = time.monotonic()
        self._is_on_screen = False
        # Asked now, as pytest is not capturing yet.
        self._is_tty, self._width = sys.stdout.isatty(), shutil.get_terminal_size().columns

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        params = item.callspec.params if hasattr(item, "callspec") else {}
        check = params.get("testbed_check")
        self._subject = f"{check} check" if check else str(params.get("testbed_cell", item.name))

    def show(self, text: str) -> None:
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if terminal is None or hasattr(self._config, "workerinput"):
            return
        is_screen = self._is_screen()
        if time.monotonic() - self._shown_at < (_ON_SCREEN if is_screen else _IN_A_LOG):
            return
        self._shown_at = time.monotonic()
        total = f" of about {duration(self.expected_seconds)}" if self.expected_seconds else ""
        text = text.removeprefix(f"{self._subject}: ")
        line = f"[{duration(self.rack_seconds())}{total}] {self._subject}: {text}"
        line = " ".join(escape(line).split())
        if is_screen:
            self._write(_BELOW.format(line[: self._width - 1]))
            self._is_on_screen = True
        else:
            self.announce(line)

    def announce(self, text: str) -> None:
        """Write whole lines that stay, at once."""
        self.pytest_runtest_logreport()
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        with self._uncaptured():
            if terminal is None:
                print(text, flush=True)
                return
            terminal.ensure_newline()
            if self._config.get_terminal_writer().width_of_current_line:
                terminal.write("\n")
            terminal.write(f"{text}\n", flush=True)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self) -> None:
        if self._is_on_screen:
            self._is_on_screen = False
            self._write(_ERASE_BELOW)

    pytest_keyboard_interrupt = pytest_enter_pdb = pytest_runtest_logreport

    def _is_screen(self) -> bool:
        """With -s or live logs, others write where the line would be."""
        config = self._config
        is_shared = config.getoption("capture") == "no" or config.getoption("log_cli_level", None)
        return self._is_tty and os.environ.get("TERM") != "dumb" and not is_shared

    def _write(self, codes: str) -> None:
        """Past pytest's writer, which would count them into the width of its line."""
        self._config.get_terminal_writer().flush()
        with self._uncaptured():
            print(codes.encode("ascii", "replace").decode(), end="", flush=True)

    def _uncaptured(self) -> contextlib.AbstractContextManager[None]:
        capture = self._config.pluginmanager.get_plugin("capturemanager")
        return capture.global_and_fixture_disabled() if capture else contextlib.nullcontext()
