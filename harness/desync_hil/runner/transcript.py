"""What a mote with a test's image has sent by serial in one life, and how much the test has taken.

A mote can send for hours, so no step here may take time in proportion to all that it has sent.
"""

import codecs
import re
from collections import defaultdict, deque

from desync_hil.experiment.listener import Frame
from desync_hil.wire.framing import PRINTF

_RECENT_CHARACTERS = 128
_FIRST_STRETCH_CHARACTERS = 512


class Transcript:
    def __init__(self, started_at: float, damaged: int, link_breaks: int) -> None:
        """Begin a transcript, given the counts that the mote's line has as this life begins."""
        self.started_at = started_at
        self.damaged_before = damaged
        self.link_breaks_before = link_breaks
        self.frames: defaultdict[int, deque[Frame]] = defaultdict(deque)  # untaken, by type
        self.text = ""
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._unread_from = 0
        self._glanced_to = 0

    def add(self, frame: Frame) -> None:
        self.frames[frame.type].append(frame)
        if frame.type == PRINTF:
            self.add_text(self._decoder.decode(frame.payload.replace(b"\0", b"")))

    def add_text(self, more: str) -> None:
        # CPython extends a string in place only if a local variable alone refers to it.
        text, self.text = self.text, ""
        text += more
        self.text = text

    def take_text(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """The first match in the unread text, which then begins after it.

        The pattern is given ever longer stretches of that text. A match in the second half of one
        is not trusted, as it may owe its end to the cut.
        """
        start, length = self._unread_from, _FIRST_STRETCH_CHARACTERS
        self._glanced_to = len(self.text)
        while start + length < len(self.text):
            match = pattern.search(self.text[start : start + length])
            if match and match.end() <= length // 2:
                break
            length *= 4
        else:
            match = pattern.search(self.text[start:])
        if match:
            self._unread_from += match.end()
        return match

    def may_have_come(self, pattern: re.Pattern[str]) -> bool:
        """Whether the text that is new since the last look ends a short match."""
        if self._glanced_to == len(self.text):
            return False
        start = self._glanced_to - _RECENT_CHARACTERS
        self._glanced_to = len(self.text)
        if start <= self._unread_from:
            return bool(pattern.search(self.text[self._unread_from :]))
        return bool(pattern.search(self.text, start))
