"""The packets of gdb's remote protocol, on a loopback port that serves one client at a time."""

import contextlib
import enum
import os
import re
import select
import socket

from desync_hil.errors import InputError

HOST = "127.0.0.1"
PACKET_SIZE = 0x4000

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


class Link:
    def __init__(self, port: int) -> None:
        self._listener = listen(port)
        self.port: int = self._listener.getsockname()[1]
        self._client: socket.socket | None = None
        self._unread = b""
        self._last_sent = b""

    def receive(self, wait: bool) -> bytes | Notice | None:
        """The next sound packet's body. None only if there is none and we are not to wait."""
        while (found := self._take()) is None:
            sockets = [each for each in (self._client, self._listener) if each]
            ready, _, _ = select.select(sockets, [], [], None if wait else 0)
            if not ready:
                break
            if self._client not in ready:
                self._accept()
            elif not self._read():
                self.hang_up()
                return Notice.HUNG_UP
        return found

    def send(self, text: str) -> None:
        body = re.sub(rb"[$#}*]", lambda m: bytes([0x7D, m[0][0] ^ 0x20]), os.fsencode(text))
        self._last_sent = b"$%s#%s" % (body, _checksum(body))
        self._write(self._last_sent)

    def hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client, self._unread, self._last_sent = None, b"", b""

    def close(self) -> None:
        self.hang_up()
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client, _ = self._listener.accept()
            if self._client:
                client.close()
            else:
                self._client = client
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _read(self) -> bool:
        """False if the client has gone."""
        data = b""
        if self._client:
            with contextlib.suppress(OSError):
                data = self._client.recv(PACKET_SIZE)
        self._unread += data
        return bool(data)

    def _write(self, data: bytes) -> None:
        if self._client:
            with contextlib.suppress(OSError):  # the next read finds that it has gone
                self._client.sendall(data)

    def _take(self) -> bytes | Notice | None:
        """Acknowledgements, noise and packets that are cut off or too long are passed over."""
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
