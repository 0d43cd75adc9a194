"""Splits what went one way over a serial line into packets, lines of text and other bytes.

A line that holds stray bytes is shown twice: whole as bytes, and as the text that a test finds.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from desync_hil.results.traffic import Chunk
from desync_hil.wire import framing
from desync_hil.wire.plain_text import FLAG, LONGEST_BYTES, Splitter

_PAUSE_SECONDS = 0.1  # which ends a line of text that has no newline
_CONTROL = re.compile(rb"[\x00-\x06\x0e-\x1a\x1c-\x1f\x7f]")
_LINES = re.compile(rb"[^\n]*\n|[^\n]+")
# A frame that a reset has cut short runs on into whatever the mote prints next.
_LETTER = rb"(?:[ -}]|[\xc2-\xf4][\x80-\xbf]+)"  # in UTF-8
_WORDS = re.compile(_LETTER + rb"{6}|" + _LETTER + rb"\r?\n")


class Text(NamedTuple):
    line: str


class Bytes(NamedTuple):
    what: str
    data: bytes


Piece = framing.Packet | Text | Bytes


def pieces(chunks: Iterable[Chunk]) -> Iterator[tuple[float, Piece]]:
    """Yield the pieces of a stream, each with the time of its last byte. Acks are left out."""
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
        self._characters = codecs.getincrementaldecoder("utf-8")(errors="ignore")
        self._unframed = b""  # since the last newline, frame or pause
        self._text = b""  # the unfinished line
        self._may_print = True  # false of what the host sends

    def feed(self, data: bytes, may_print: bool) -> Iterator[Piece]:
        self._may_print = may_print
        for stretch in self._splitter.feed(data):
            if stretch.is_frame:
                yield from self._take_unframed()
                yield from self._frame(stretch.data)
            else:
                self._unframed += stretch.data
        if len(self._unframed) > LONGEST_BYTES:
            yield from self._take_unframed()
        elif b"\n" in self._unframed:
            lines, newline, self._unframed = self._unframed.rpartition(b"\n")
            yield from self._plain(lines + newline)

    def pause(self) -> Iterator[Piece]:
        held = self._splitter.rest()
        if held.endswith(b"\n") and _WORDS.search(held):
            self._unframed += held
            self._splitter = Splitter()
        yield from self._take_unframed()
        yield from self._end_line()

    def end(self) -> Iterator[Piece]:
        self._unframed += self._splitter.rest()
        self._splitter = Splitter()
        yield from self.pause()

    def _take_unframed(self) -> Iterator[Piece]:
        data, self._unframed = self._unframed, b""
        yield from self._plain(data)

    def _plain(self, data: bytes) -> Iterator[Piece]:
        for line in _LINES.findall(data):
            if not (self._may_print and _is_text(line)):
                yield Bytes("no frame", line.strip(FLAG))
            yield from self._print_characters(line)

    def _print_characters(self, data: bytes) -> Iterator[Piece]:
        if self._may_print:
            yield from self._print(self._characters.decode(data.replace(b"\0", b"")).encode())

    def _frame(self, stretch: bytes) -> Iterator[Piece]:
        decoder = self._decoder
        damaged, tinyos1 = decoder.damaged, decoder.tinyos1
        frame = next(iter(decoder.feed(stretch + FLAG)), None)
        if isinstance(frame, framing.Packet) and frame.type == framing.PRINTF and self._may_print:
            yield from self._print(frame.payload.replace(b"\0", b""))
        elif isinstance(frame, framing.Packet):
            yield frame
        elif decoder.damaged > damaged:
            yield Bytes("no frame", stretch)
            if _WORDS.search(stretch):
                yield from self._print_characters(stretch)
        elif frame is None:
            is_old = decoder.tinyos1 > tinyos1
            yield Bytes("a TinyOS 1.x frame" if is_old else "a frame with no message", stretch)

    def _print(self, data: bytes) -> Iterator[Piece]:
        *lines, self._text = (self._text + data).split(b"\n")
        yield from (_text_of(line) for line in lines if _is_visible(line))
        if len(self._text) > LONGEST_BYTES:
            yield from self._end_line()

    def _end_line(self) -> Iterator[Piece]:
        line, self._text = self._text, b""
        if _is_visible(line):
            yield _text_of(line)


def _is_text(data: bytes) -> bool:
    """Whether bytes are UTF-8 text with no stray control character. The last may be cut short."""
    return not _CONTROL.search(data) and "\ufffd" not in data.decode(errors="replace")[:-1]


def _is_visible(line: bytes) -> bool:
    return bool(_CONTROL.sub(b"", line).strip())


def _text_of(line: bytes) -> Text:
    return Text(line.rstrip(b"\r").decode(errors="backslashreplace"))
