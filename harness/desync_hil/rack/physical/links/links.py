"""Every mote's link in one selector loop. Links that are down keep trying to reopen."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import inf

from desync_hil.errors import RackError
from desync_hil.rack.physical.links.connections import Connection, PortHeld
from desync_hil.rack.physical.links.holders import Holders
from desync_hil.rack.physical.links.ports import Port

# In seconds.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 1.0  # between tries to open
_OPENING = 15.0  # the longest that a caller waits for ports to open
_CLOSING = 5.0
_LONGEST_TURN = 3600.0  # a selector overflows at 25 days
_REFUSAL_SECONDS = 5.0  # how long a busy server may take to refuse a line that it has accepted


@dataclass
class _Link:
    mote: int
    port: Port
    problem: RackError
    connection: Connection | None = None
    due: float = 0.0  # when to try to open it; inf while it is open, opening or lent
    pause: float = _FIRST_PAUSE
    opened_at: float = 0.0
    has_spoken: bool = False  # since then
    opening: bool = False
    lent: bool = False
    breaks: int = 0


class Links:
    """The links of a rack. Opening or closing one can block for seconds, so a short-lived thread
    does that.
    """

    def __init__(self, ports: Mapping[int, Port]) -> None:
        stuck = RackError("its port is slow to open; replug it, or check its server")
        self._links = {mote: _Link(mote, port, stuck) for mote, port in ports.items()}
        self._received: list[tuple[int, bytes]] = []
        self._next_due = 0.0
        self._closers: list[threading.Thread] = []
        self._selector = selectors.DefaultSelector()  # each key's data is its handler
        self._alarm, self._bell = socket.socketpair()
        self._selector.register(self._alarm, selectors.EVENT_READ, self._adopt)
        self._lock = threading.Lock()  # guards the two below
        self._outcomes: list[tuple[_Link, Connection | RackError]] = []
        self._closed = False

    def settle(self) -> None:
        """Wait until each link that is due has had its try."""
        until = time.monotonic() + _OPENING
        self._open_due()
        waiting = [link for link in self._links.values() if link.opening]
        while waiting and time.monotonic() < until:
            self.serve(until)
            waiting = [link for link in waiting if link.opening]

    def read(self, until: float) -> list[tuple[int, bytes]]:
        """Wait for bytes from any mote, but no longer than `until` on the monotonic clock."""
        self.serve(0 if self._received else until)
        while not self._received and time.monotonic() < until:
            self.serve(until)
        received, self._received = self._received, []
        return received

    def write(self, mote: int, data: bytes) -> None:
        link = self._links[mote]
        try:
            if link.connection:
                link.connection.write(data)
        except OSError as error:
            self._lose(link, error)

    def problem(self, mote: int) -> str | None:
        link = self._links[mote]
        return None if link.connection else str(link.problem)

    def breaks(self, mote: int) -> int:
        return self._links[mote].breaks

    def is_held(self, mote: int) -> bool:
        """Whether someone else has a mote's line. One that was another's counts as such until it
        has carried bytes, or has stayed open for longer than a refusal takes.
        """
        link = self._links.get(mote)
        if not (link and isinstance(link.problem, PortHeld)):
            return False
        is_unproven = not link.has_spoken and time.monotonic() - link.opened_at < _REFUSAL_SECONDS
        return not link.connection or is_unproven

    def port(self, mote: int) -> Port:
        return self._links[mote].port

    def serve(self, until: float) -> None:
        """One turn of the loop. What the motes send is kept for read()."""
        self._open_due()
        timeout = min(until, self._next_due) - time.monotonic()
        for key, _ in self._selector.select(min(max(timeout, 0), _LONGEST_TURN)):
            key.data()

    def pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.serve(until)

    def watch(self, fd: int, on_readable: Callable[[], None]) -> None:
        self._selector.register(fd, selectors.EVENT_READ, on_readable)

    def unwatch(self, fd: int) -> None:
        with contextlib.suppress(KeyError):
            self._selector.unregister(fd)

    @contextlib.contextmanager
    def lent(self, motes: Iterable[int]) -> Iterator[None]:
        """Let go of these ports, for a program that needs them."""
        links = [self._links[mote] for mote in motes]
        try:
            for link in links:
                link.lent = True
                self._hang_up(link)
            self._await_closers()
            yield
        finally:
            for link in links:
                link.lent = False
                if not link.opening:
                    link.due = self._next_due = 0
        self.settle()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for _, outcome in self._outcomes:
            if not isinstance(outcome, RackError):
                self._close_aside(outcome)
        self._outcomes = []
        for link in self._links.values():
            self._hang_up(link)
        self._await_closers()
        for each in (self._selector, self._alarm, self._bell):
            each.close()

    def _open_due(self) -> None:
        now = time.monotonic()
        if now < self._next_due:
            return
        holders = Holders()
        for link in self._links.values():
            if link.due <= now:
                link.due, link.opening = inf, not link.lent
                if link.opening:
                    threading.Thread(target=self._open, args=[link, holders], daemon=True).start()
        self._next_due = min((link.due for link in self._links.values()), default=inf)

    def _open(self, link: _Link, holders: Holders) -> None:
        outcome: Connection | RackError
        try:
            outcome = link.port.open(holders)
        except RackError as error:
            outcome = error
        with self._lock:
            if not self._closed:
                self._outcomes.append((link, outcome))
                self._bell.send(b"!")
                return
        if not isinstance(outcome, RackError):
            _close_quietly(outcome)

    def _adopt(self) -> None:
        with self._lock:
            self._alarm.recv(4096)
            outcomes, self._outcomes = self._outcomes, []
        for link, outcome in outcomes:
            link.opening = False
            if isinstance(outcome, RackError):
                self._retry(link, outcome)
            elif link.lent:
                self._close_aside(outcome)
            else:
                link.connection, link.opened_at, link.has_spoken = outcome, time.monotonic(), False
                self.watch(outcome.fileno(), partial(self._receive, link))

    def _receive(self, link: _Link) -> None:
        try:
            data = link.connection.read() if link.connection else b""
            if data:
                self._received.append((link.mote, data))
                link.has_spoken = True
        except RackError as error:
            link.breaks += 1
            self._hang_up(link)
            self._retry(link, type(error)(f"{link.port.name} answers, but {error}"))
        except OSError as error:
            self._lose(link, error)

    def _lose(self, link: _Link, error: OSError) -> None:
        link.breaks += 1
        self._hang_up(link)
        if time.monotonic() - link.opened_at > _LONGEST_PAUSE:
            link.pause = _FIRST_PAUSE
        cure = "check its cable or server, and that nothing else uses it"
        self._retry(link, RackError(f"{link.port.name} went away ({error}); {cure}"))

    def _retry(self, link: _Link, problem: RackError) -> None:
        link.problem, link.due = problem, time.monotonic() + link.pause
        link.pause = min(2 * link.pause, _LONGEST_PAUSE)
        self._next_due = min(self._next_due, link.due)

    def _hang_up(self, link: _Link) -> None:
        if connection := link.connection:
            link.connection = None
            self.unwatch(connection.fileno())
            self._close_aside(connection)

    def _close_aside(self, connection: Connection) -> None:
        closer = threading.Thread(target=_close_quietly, args=[connection], daemon=True)
        closer.start()
        self._closers = [*filter(threading.Thread.is_alive, self._closers), closer]

    def _await_closers(self) -> None:
        until = time.monotonic() + _CLOSING
        for closer in self._closers:
            closer.join(until - time.monotonic())


def _close_quietly(connection: Connection) -> None:
    with contextlib.suppress(OSError):
        connection.close()
