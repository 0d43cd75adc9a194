"""A sign of life at a terminal, for work that takes long and says nothing."""

import sys
import threading
import time
from typing import Self

_PAUSE_SECONDS = 8.0


class Heartbeat:
    """Says every few seconds what the command is `doing`, if standard error is a terminal."""

    def __init__(self, doing: str) -> None:
        self.doing = doing
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _beat(self) -> None:
        began = time.monotonic()
        while sys.stderr and sys.stderr.isatty() and not self._ended.wait(_PAUSE_SECONDS):
            sys.stderr.write(f"[{time.monotonic() - began:.0f} s] {self.doing}\n")
            sys.stderr.flush()
