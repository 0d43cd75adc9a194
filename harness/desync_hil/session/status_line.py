"""A line at a terminal that says what a run is doing, and that never stands still."""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator

_BELOW_THE_CURSOR, _AMONG_OTHERS = 0.5, 8.0  # seconds between two lines
_TICK_SECONDS = 0.5
_OLD_SECONDS = 5.0  # after which a text is shown with its age
# Make room below the cursor, write there, and go back.
_BELOW = "\x1bD\x1b[A\x1b7\x1b[B\r\x1b[K{}\x1b8"
_ERASE_BELOW = "\x1b[J"


class StatusLine:
    """A line that stands below pytest's and vanishes, unless others write to the terminal too.

    A thread draws it, as the rack's work can block for minutes. Make it while pytest is not
    capturing: it keeps the terminal's descriptor, and so writes past the capture from then on.
    """

    def __init__(self, is_shared: bool) -> None:
        self._is_shared = is_shared
        self._terminal = os.dup(sys.stdout.fileno())
        self._width = shutil.get_terminal_size().columns
        self._text = ""
        self._set_at = self._drawn_at = time.monotonic()
        self._is_on_screen = False
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)
        self._thread.start()

    def show(self, text: str) -> None:
        with self._lock:
            self._text, self._set_at = text, time.monotonic()
            self._draw_if_due()

    def clear(self) -> None:
        with self.hidden():
            self._text = ""

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        """Leave the terminal to another writer."""
        with self._lock:
            if self._is_on_screen:
                self._is_on_screen = False
                self._write(_ERASE_BELOW)
            try:
                yield
            finally:
                self._drawn_at = time.monotonic()

    def close(self) -> None:
        self.clear()
        self._closed.set()
        self._thread.join()
        os.close(self._terminal)

    def _tick(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                self._draw_if_due()

    def _draw_if_due(self) -> None:
        now = time.monotonic()
        pause = _AMONG_OTHERS if self._is_shared else _BELOW_THE_CURSOR
        if not self._text or now - self._drawn_at < pause:
            return
        self._drawn_at = now
        age = f" ({now - self._set_at:.0f} s)" if now - self._set_at >= _OLD_SECONDS else ""
        line = self._text[: self._width - 1 - len(age)] + age
        if self._is_shared:
            self._write(f"\n{line}\n")
        else:
            self._write(_BELOW.format(line))
            self._is_on_screen = True

    def _write(self, codes: str) -> None:
        with contextlib.suppress(OSError):  # a terminal that has gone must not end the run
            os.write(self._terminal, codes.encode("ascii", "replace"))
