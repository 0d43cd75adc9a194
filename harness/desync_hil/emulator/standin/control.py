"""The control socket. A connection carries one request and its answer, each a line of JSON."""

import json
import socket
from collections.abc import Callable, Sequence
from pathlib import Path
from selectors import EVENT_READ, EVENT_WRITE, BaseSelector

from desync_hil.errors import InputError

_REQUEST_LIMIT = 1 << 18

Perform = Callable[[Sequence[str]], object]


class Control:
    def __init__(self, path: Path, selector: BaseSelector, perform: Perform) -> None:
        self._selector = selector
        self._perform = perform
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)
        self._listener.setblocking(False)
        self._buffers: dict[socket.socket, bytearray] = {}  # the request, and then the answer
        selector.register(self._listener, EVENT_READ, self._accept)

    def close(self) -> None:
        for client in list(self._buffers):
            self._drop(client)
        self._selector.unregister(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        client.setblocking(False)
        self._buffers[client] = bytearray()
        self._selector.register(client, EVENT_READ, lambda: self._read(client))

    def _read(self, client: socket.socket) -> None:
        try:
            data = client.recv(1 << 16)
        except OSError:
            data = b""
        buffer = self._buffers[client]
        buffer += data
        if not data:
            self._drop(client)
        elif b"\n" in data or len(buffer) > _REQUEST_LIMIT:
            buffer[:] = json.dumps(self._answer(bytes(buffer))).encode() + b"\n"
            self._selector.modify(client, EVENT_WRITE, lambda: self._write(client))

    def _write(self, client: socket.socket) -> None:
        buffer = self._buffers[client]
        try:
            del buffer[: client.send(buffer)]
        except BlockingIOError:
            return
        except OSError:
            buffer.clear()
        if not buffer:
            self._drop(client)

    def _drop(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._buffers[client]
        client.close()

    def _answer(self, request: bytes) -> dict[str, object]:
        try:
            return {"result": self._perform(_words(request))}
        except (InputError, OSError) as error:
            return {"error": str(error)}


def _words(request: bytes) -> list[str]:
    if len(request) > _REQUEST_LIMIT:
        raise InputError(f"a request is limited to {_REQUEST_LIMIT >> 10} KiB")
    try:
        words = json.loads(request)
    except (ValueError, RecursionError):
        words = None
    if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
        raise InputError('a request is a JSON list of words, such as ["power", "3", "off"]')
    return words
