"""The characters that a mote writes outside any frame, as TinyOS's SerialPrintfC does.

A frame's flag is also the character ~. So what follows one is held back until it shows whether it
is a frame: that begins with a protocol byte, and has a zero or another low byte in its header.
"""

import codecs
import re

from desync_hil.wire import framing

_FLAG = b"~"
_PROTOCOLS = range(0x40, 0x46)
_HEAD_BYTES = 8
_BINARY = re.compile(rb"[\x00-\x08]")


class PlainText:
    """Finds the text in a stream, however it is cut up."""

    def __init__(self) -> None:
        self._held = b""  # a flag and what follows it
        self._is_frame = False  # whether the last stretch between flags is one
        # A mote that is reset can put a stray byte on the line, which is no text.
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="ignore")

    def feed(self, data: bytes) -> str:
        going_on, *stretches = (self._held + data).split(_FLAG)
        text = b"" if self._is_frame else going_on
        self._held = b""
        if stretches and len(stretches[-1]) < _HEAD_BYTES and _may_be_frame(stretches[-1]):
            self._held = _FLAG + stretches.pop()
        for stretch in stretches:
            follows_frame, self._is_frame = self._is_frame, _is_frame(stretch)
            if not self._is_frame:
                text += stretch if follows_frame else _FLAG + stretch
        return self._decoder.decode(text.replace(b"\0", b""))


def _may_be_frame(start: bytes) -> bool:
    return not start or start[0] in _PROTOCOLS


def _is_frame(stretch: bytes) -> bool:
    if not stretch or stretch[0] not in _PROTOCOLS:
        return False
    # An ack is too short to have a header, but it has a CRC.
    is_ack = len(stretch) < _HEAD_BYTES and bool(framing.Decoder().feed(stretch + _FLAG))
    return is_ack or bool(_BINARY.search(stretch[:_HEAD_BYTES]))
