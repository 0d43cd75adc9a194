"""The serial cable from a board to a port of the host."""

from math import inf
from pathlib import Path
from selectors import EVENT_READ, BaseSelector

from desync_hil.emulator.board import BYTE_TIME, Board
from desync_hil.emulator.emulator import Emulator
from desync_hil.emulator.standin.faults import Faults
from desync_hil.emulator.standin.terminal import Terminal

# The UART hands over a FIFO's worth at a time, so only a longer silence is a real pause.
_PAUSE = 70 * BYTE_TIME
_CHUNK_LIMIT = 256
# With this much still to go down the line, the host's writes have to wait.
_BACKLOG = 0.1


class Cable:
    def __init__(
        self, emulator: Emulator, board: Board, link: Path, selector: BaseSelector
    ) -> None:
        self.board = board
        self.link = link
        self.muted = False
        self.to_host = Faults()
        self.to_mote = Faults()
        self.chunk_ends_at = inf
        self._emulator = emulator
        self._selector = selector
        self._terminal: Terminal | None = None
        self._watched: int | None = None
        self._chunk = bytearray()

    @property
    def plugged(self) -> bool:
        return self._terminal is not None

    def plug(self, link: Path) -> None:
        self._terminal = Terminal(link)
        self.link = link

    def unplug(self) -> None:
        self._unwatch()
        if self._terminal:
            self._terminal.close()
        self._terminal = None

    def carry(self, data: bytes) -> None:
        """Take bytes from the board."""
        self._chunk += data
        self.chunk_ends_at = self._emulator.now + _PAUSE
        if len(self._chunk) >= _CHUNK_LIMIT:
            self.end_chunk()

    def end_chunk(self) -> None:
        if not self.muted:
            self.inject(self.to_host.apply(bytes(self._chunk)))
        self._chunk.clear()
        self.chunk_ends_at = inf

    def inject(self, data: bytes) -> None:
        """Hand bytes to the host as they are."""
        self.poll()
        if self._terminal:
            self._terminal.write(data)

    def poll(self) -> None:
        """Look at a port that the selector cannot watch: a closed pty is always readable."""
        if self._watched is None and not self._congested():
            self._read()

    def _congested(self) -> bool:
        return self.board.line_free_at > self._emulator.now + _BACKLOG

    def _read(self) -> None:
        self._unwatch()  # reading may replace the descriptor
        terminal = self._terminal
        if terminal is None:
            return
        if data := terminal.read():
            self.board.write(self.to_mote.apply(data))
        if terminal.in_use and not self._congested():
            self._selector.register(terminal.fd, EVENT_READ, self._read)
            self._watched = terminal.fd

    def _unwatch(self) -> None:
        if self._watched is not None:
            self._selector.unregister(self._watched)
        self._watched = None
