"""A board's JTAG adapter: a remote_bitbang server on loopback for one client at a time."""

import re
import socket
from collections.abc import Callable
from selectors import EVENT_READ, BaseSelector

from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import State
from desync_hil.emulator.jtag.debug_unit import DebugUnit
from desync_hil.emulator.jtag.tap import Tap

CONDITIONS = ("ok", "asleep", "dead", "hang", "gated", "no-srst")

_READ_SIZE = 1 << 14
_RESET_ASSERTED = re.compile(rb"[stu]")
_WITHOUT_SRST = bytes.maketrans(b"su", b"rt")


class Adapter:
    def __init__(self, board: Board, selector: BaseSelector, let_run: Callable[[], None]) -> None:
        self.condition = "ok"
        self.connections = 0
        self._board = board
        self._selector = selector
        self._let_run = let_run
        self._unit = DebugUnit(board)
        self._tap = Tap(self._unit)
        self._client: socket.socket | None = None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.address = "{}:{}".format(*self._listener.getsockname())
        selector.register(self._listener, EVENT_READ, self._accept)

    @property
    def connected(self) -> bool:
        return self._client is not None

    def close(self) -> None:
        self._hang_up()
        self._selector.unregister(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        self.connections += 1
        while self._read():  # the last client may have gone without our noticing yet
            pass
        if self._client:
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client, self._unit.attended = client, True
        self._selector.register(client, EVENT_READ, self._read)

    def _read(self) -> bool:
        """Serve what the client has sent, and return whether it had sent anything."""
        if self._client is None:
            return False
        try:
            characters = self._client.recv(_READ_SIZE)
        except BlockingIOError:
            return False
        except OSError:
            characters = b""
        try:
            # A client waits for its samples, so one that lets them pile up is broken.
            if samples := self._drive(characters):
                self._client.sendall(samples)
        except OSError:
            characters = b""
        if not characters or b"Q" in characters:
            self._hang_up()
        return bool(characters)

    def _drive(self, characters: bytes) -> bytes:
        if self.condition == "hang":
            return b""
        if self.condition == "asleep" and (reset := _RESET_ASSERTED.search(characters)):
            unheard = self._drive(characters[: reset.start()])
            self.condition = "ok"
            return unheard + self._drive(characters[reset.start() :])
        if self.condition in ("asleep", "dead") or not self._board.powered:
            self._tap.reset()
            return b"1" * characters.count(b"R")
        if self.condition == "no-srst":
            characters = characters.translate(_WITHOUT_SRST)
        self._tap.is_gated = self.condition == "gated"
        was_halted = self._board.cpu.state is State.HALTED
        samples = self._tap.drive(characters)
        if was_halted and self._board.cpu.state is State.RUNNING:
            self._let_run()  # a debugger counts on a single step being over before its next scan
        return samples

    def _hang_up(self) -> None:
        if self._client:
            self._selector.unregister(self._client)
            self._client.close()
            self._client, self._unit.attended = None, False
            self._tap.set_resets(trst=False, srst=False)
