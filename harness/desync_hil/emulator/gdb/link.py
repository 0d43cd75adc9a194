"""The packets of gdb's remote protocol, on a loopback port that serves one client at a time.

The server only looks at the port while the emulator runs, and a test may spend minutes elsewhere,
as in a build. A gdb that connects then would ask again after 2 s, fall out of step with the answers
and give up. So a thread keeps it waiting: the protocol has a client restart its timeout at any
notification, and ignore one that it does not know.
"""

import contextlib
import enum
import os
import re
import select
import socket
import threading

from desync_hil.errors import InputError

HOST = "127.0.0.1"
PACKET_SIZE = 0x4000
_KEEP_ALIVE_SECONDS = 0.25

_TOKEN = re.compile(rb"\$([^$#]*)#([^$]{2})|(\$[^$#]*(?:#[^$]?)?\Z)|\$[^$]*|[\x03-]")


class Notice(enum.Enum):
    """What can come in place of a packet."""

    INTERRUPT = enum.auto()  # Ctrl-C in gdb
    HUNG_UP = enum.auto()


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(
            f"gdb cannot be served on port {port} ({cause}); name another as MOTE:PORT"
        ) from None


def _checksum(body: bytes) -> bytes:
    return b"%02x" % (sum(body) % 256)


def _is_readable(connection: socket.socket) -> bool:
    return bool(select.select([connection], [], [], 0)[0])


def _write(connection: socket.socket, data: bytes) -> None:
    with contextlib.suppress(OSError):  # the next read finds that it has gone
        connection.sendall(data)


class Link:
    def __init__(self, port: int) -> None:
        self._listener = listen(port)
        self.port: int = self._listener.getsockname()[1]
        self._client: socket.socket | None = None
        self._unread = b""
        self._last_sent = b""
        self._callers: list[socket.socket] = []  # connected, and not yet served or turned away
        self._lock = threading.RLock()  # for all sockets
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_callers_waiting, daemon=True)
        self._thread.start()

    def receive(self, wait: bool) -> bytes | Notice | None:
        """Return the body of the next sound packet, or a notice. Without `wait`, return None if
        neither has come.
        """
        with self._lock:
            while (found := self._take()) is None:
                sockets = [each for each in (self._client, self._listener) if each]
                timeout = None if wait and not self._callers else 0
                ready, _, _ = select.select(sockets, [], [], timeout)
                if self._client in ready:
                    if not self._read():
                        self.hang_up()
                        return Notice.HUNG_UP
                elif self._callers:
                    self._admit(self._callers.pop(0))
                elif ready:
                    self._accept()
                else:
                    break
            return found

    def send(self, text: str) -> None:
        body = re.sub(rb"[$#}*]", lambda m: bytes([0x7D, m[0][0] ^ 0x20]), os.fsencode(text))
        with self._lock:
            self._last_sent = b"$%s#%s" % (body, _checksum(body))
            self._write(self._last_sent)

    def hang_up(self) -> None:
        with self._lock:
            if self._client:
                self._client.close()
            self._client, self._unread, self._last_sent = None, b"", b""

    def close(self) -> None:
        self._is_closed.set()
        self._thread.join()
        self.hang_up()
        for each in (*self._callers, self._listener):
            each.close()

    def _keep_callers_waiting(self) -> None:
        body = b"keepalive:"
        notification = b"%" + body + b"#" + _checksum(body)
        while not self._is_closed.wait(_KEEP_ALIVE_SECONDS):
            with self._lock:
                if _is_readable(self._listener):
                    self._accept()
                for caller in self._callers:
                    _write(caller, notification)
                if not self._last_sent:  # the client, too, has had no answer yet
                    self._write(notification)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            caller, _ = self._listener.accept()
            self._callers.append(caller)
            caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _admit(self, caller: socket.socket) -> None:
        """Make a caller the client, unless there is one already or the caller has given up.

        What it sent before it gave up must not stop the mote.
        """
        if self._client:
            caller.close()
            return
        self._client = caller
        while len(self._unread) < PACKET_SIZE and _is_readable(caller):
            if not self._read():
                self.hang_up()
                return

    def _read(self) -> bool:
        """Read what the client has sent, and return False if it has gone."""
        data = b""
        if self._client:
            with contextlib.suppress(OSError):
                data = self._client.recv(PACKET_SIZE)
        self._unread += data
        return bool(data)

    def _write(self, data: bytes) -> None:
        if self._client:
            _write(self._client, data)

    def _take(self) -> bytes | Notice | None:
        """Take the next packet or Ctrl-C from the unread bytes, if there is one.

        Acknowledgements, noise and packets that are cut off or too long are passed over.
        """
        while token := _TOKEN.search(self._unread):
            body, checksum, unfinished = token.groups()
            if unfinished and len(unfinished) <= 2 * PACKET_SIZE:
                self._unread = unfinished
                return None
            self._unread = self._unread[token.end() :]
            if token[0] == b"\x03":
                return Notice.INTERRUPT
            if token[0] == b"-":
                self._write(self._last_sent)
            elif body is not None and checksum.lower() == _checksum(body):
                self._write(b"+")
                return body
            else:
                self._write(b"-")
        self._unread = b""
        return None
