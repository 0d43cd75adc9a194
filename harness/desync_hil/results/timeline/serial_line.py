"""Splits what went one way over a serial line into packets, lines of text and other bytes."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from desync_hil.results.traffic import Chunk
from desync_hil.wire import framing
from desync_hil.wire.plain_text import FLAG, LONGEST_BYTES, Splitter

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
        self._splitter = Splitter()
        self._decoder = framing.Decoder()
        self._unframed = b""  # not yet known to be text or noise
        self._text = b""  # the unfinished line

    def feed(self, data: bytes, may_print: bool) -> Iterator[Piece]:
        for stretch in self._splitter.feed(data):
            if stretch.is_frame:
                yield from self._take_unframed()
                yield from self._frame(stretch.data, may_print)
            else:
                self._unframed += stretch.data
        if len(self._unframed) > LONGEST_BYTES:
            yield from self._take_unframed()
        elif b"\n" in self._unframed and _is_text(self._unframed):
            lines, newline, self._unframed = self._unframed.rpartition(b"\n")
            yield from self._print(lines + newline)

    def pause(self) -> Iterator[Piece]:
        yield from self._take_unframed()
        yield from self._end_line()

    def end(self) -> Iterator[Piece]:
        self._unframed += self._splitter.rest()
        yield from self.pause()

    def _take_unframed(self) -> Iterator[Piece]:
        data, self._unframed = self._unframed, b""
        if _is_text(data):
            yield from self._print(data)
        else:
            yield Bytes("no frame", data.strip(FLAG))

    def _frame(self, stretch: bytes, may_print: bool) -> Iterator[Piece]:
        decoder = self._decoder
        damaged, tinyos1 = decoder.damaged, decoder.tinyos1
        frame = next(iter(decoder.feed(stretch + FLAG)), None)
        if isinstance(frame, framing.Packet) and frame.type == framing.PRINTF and may_print:
            yield from self._print(frame.payload.replace(b"\0", b""))
        elif isinstance(frame, framing.Packet):
            yield frame
        elif decoder.damaged > damaged:
            yield Bytes("no frame", stretch)
        elif frame is None:
            is_old = decoder.tinyos1 > tinyos1
            yield Bytes("a TinyOS 1.x frame" if is_old else "a frame with no message", stretch)

    def _print(self, data: bytes) -> Iterator[Piece]:
        *lines, self._text = (self._text + data).split(b"\n")
        yield from (_text_of(line) for line in lines if line.strip())
        if len(self._text) > LONGEST_BYTES:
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
