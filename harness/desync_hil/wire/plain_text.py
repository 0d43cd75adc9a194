"""Tells frames from the characters that a mote writes between them, as SerialPrintfC does.

A frame's flag is also the character ~. So what follows one is held back until it shows whether it
is a frame: that begins with a protocol byte, and has a zero or another low byte in its header.
"""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from desync_hil.wire import framing

FLAG = b"~"
LONGEST_BYTES = 512  # of a frame on the wire
_PROTOCOLS = range(0x40, 0x46)  # of TinyOS 1.x and 2.x
_HEAD_BYTES = 8
_BINARY = re.compile(rb"[\x00-\x08]")


class Stretch(NamedTuple):
    data: bytes
    is_frame: bool = False  # a whole one without its flags, though it may be damaged


class Splitter:
    """Splits a stream into frames and text, in the same way however the stream is cut up."""

    def __init__(self) -> None:
        self._held = b""  # a flag and what follows it
        self._follows_frame = False  # whether that flag closes one

    def feed(self, data: bytes) -> Iterator[Stretch]:
        going_on, *stretches = (self._held + data).split(FLAG)
        self._held = b""
        if stretches and _may_be_frame(stretches[-1]):
            self._held = FLAG + stretches.pop()
        if going_on:
            yield Stretch(going_on)
        for stretch in stretches:
            tilde = b"" if self._follows_frame else FLAG
            self._follows_frame = _is_frame(stretch)
            if self._follows_frame:
                yield Stretch(stretch, is_frame=True)
            elif tilde or stretch:
                yield Stretch(tilde + stretch)

    def rest(self) -> bytes:
        """What is still held back, at the end of the stream."""
        return self._held[1:] if self._follows_frame else self._held


class PlainText:
    """Finds the text in a stream."""

    def __init__(self) -> None:
        self._splitter = Splitter()
        # A mote that is reset can put a stray byte on the line, which is no text.
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="ignore")

    def feed(self, data: bytes) -> str:
        text = b"".join(each.data for each in self._splitter.feed(data) if not each.is_frame)
        return self._decoder.decode(text.replace(b"\0", b""))


def _may_be_frame(start: bytes) -> bool:
    if len(start) < _HEAD_BYTES:
        return not start or start[0] in _PROTOCOLS
    return len(start) <= LONGEST_BYTES and _is_frame(start)


def _is_frame(stretch: bytes) -> bool:
    if not stretch or stretch[0] not in _PROTOCOLS:
        return False
    if _BINARY.search(stretch[:_HEAD_BYTES]):
        return True
    # An ack is too short to have a header, but it has a CRC.
    return len(stretch) < _HEAD_BYTES and bool(framing.Decoder().feed(stretch + FLAG))
