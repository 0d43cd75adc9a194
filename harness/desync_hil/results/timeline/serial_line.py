"""Splits what went one way over a serial line into packets, lines of text and other bytes."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from desync_hil.results.traffic import Chunk
from desync_hil.wire import framing

_FLAG = b"\x7e"
_PRINTF = 100  # TinyOS's message type
_FIRST_BYTES = range(0x40, 0x46)  # of a frame, in TinyOS 1.x and 2.x
_LONGEST_ACK_BYTES = 7  # an ack can be all printable, but a longer frame is not
_LONGEST_BYTES = 512  # of a frame, and of a line of text
_PAUSE_SECONDS = 0.1  # which ends a line of text that has no newline
_CONTROL = re.compile(rb"[\x00-\x06\x0e-\x1a\x1c-\x1f\x7f]")


class Text(NamedTuple):
    line: str


class Bytes(NamedTuple):
    what: str
    data: bytes


Piece = framing.Packet | Text | Bytes


def pieces(chunks: Iterable[Chunk]) -> Iterator[tuple[float, Piece]]:
    """Each with the time at which its last byte came. Acks are left out."""
    line, last = _Line(), 0.0
    for seconds, to_mote, data in chunks:
        if abs(seconds - last) > _PAUSE_SECONDS:
            yield from ((last, piece) for piece in line.pause())
        last = seconds
        for piece in line.feed(data, may_print=not to_mote):
            yield seconds, piece
    yield from ((last, piece) for piece in line.end())


class _Line:
    def __init__(self) -> None:
        self._decoder = framing.Decoder()
        self._open = b""  # since the last flag, for as long as it may become a frame
        self._text = b""  # the unfinished line
        self._flags = 0  # those just before that, less the one that closed a frame

    def feed(self, data: bytes, may_print: bool) -> Iterator[Piece]:
        *closed, self._open = (self._open + data).split(_FLAG)
        for stretch in closed:
            if stretch:
                yield from self._closed(stretch, may_print)
            else:
                self._flags += 1
        if self._open and not self._may_be_frame():
            yield from self._take_open(whole_lines=True)

    def pause(self) -> Iterator[Piece]:
        if self._open and not self._may_be_frame():
            yield from self._take_open()
        yield from self._end_line()

    def end(self) -> Iterator[Piece]:
        yield from self._take_open()
        yield from self._end_line()

    def _may_be_frame(self) -> bool:
        data = self._open
        if data[0] not in _FIRST_BYTES or len(data) > _LONGEST_BYTES:
            return False
        return len(data) <= _LONGEST_ACK_BYTES or not _is_text(data)

    def _take_open(self, whole_lines: bool = False) -> Iterator[Piece]:
        end = len(self._open)
        if whole_lines and end <= _LONGEST_BYTES:
            end = self._open.rfind(b"\n") + 1 if _is_text(self._open) else 0
        taken, self._open = self._open[:end], self._open[end:]
        if taken:
            yield from self._unframed(taken)

    def _closed(self, stretch: bytes, may_print: bool) -> Iterator[Piece]:
        decoder = self._decoder
        damaged, tinyos1 = decoder.damaged, decoder.tinyos1
        frames = decoder.feed(stretch + _FLAG)
        if decoder.damaged > damaged:
            yield from self._unframed(stretch)
            self._flags = 1
            return
        self._flags = 0
        frame = frames[0] if frames else None
        if isinstance(frame, framing.Packet) and frame.type == _PRINTF and may_print:
            yield from self._print(frame.payload.replace(b"\0", b""))
        elif isinstance(frame, framing.Packet):
            yield frame
        elif frame is None:
            is_old = decoder.tinyos1 > tinyos1
            yield Bytes("a TinyOS 1.x frame" if is_old else "a frame with no message", stretch)

    def _unframed(self, data: bytes) -> Iterator[Piece]:
        tildes, self._flags = _FLAG * self._flags, 0  # flags that no frame has used
        if _is_text(data):
            yield from self._print(tildes + data)
        else:
            yield Bytes("no frame", data)

    def _print(self, data: bytes) -> Iterator[Piece]:
        *lines, self._text = (self._text + data).split(b"\n")
        yield from (_text_of(line) for line in lines if line.strip())
        if len(self._text) > _LONGEST_BYTES:
            yield from self._end_line()

    def _end_line(self) -> Iterator[Piece]:
        line, self._text = self._text, b""
        if line.strip():
            yield _text_of(line)


def _is_text(data: bytes) -> bool:
    """The last character may be cut short."""
    return not _CONTROL.search(data) and "\ufffd" not in data.decode(errors="replace")[:-1]


def _text_of(line: bytes) -> Text:
    return Text(line.rstrip(b"\r").decode(errors="backslashreplace"))
