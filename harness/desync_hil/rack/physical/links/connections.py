"""The kinds of open line. Each gives and takes the bytes of a TinyOS serial line."""

import contextlib
import fcntl
import socket
import termios
import threading
from typing import Protocol

import serial

from desync_hil.errors import RackError
from desync_hil.wire import framing

_CHUNK = 65536
_CONNECT_SECONDS = 3
_DEAD_PEER_SECONDS = 10


class PortHeld(RackError):
    """Someone else is using the mote, so it must not be reset."""


class Connection(Protocol):
    """An open line to a mote.

    read() and write() do not wait, and raise OSError once the line is gone. read() raises RackError
    if a server turns out to refuse the line.
    """

    def fileno(self) -> int:
        """Return a descriptor that is readable when read() has something to do."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None:
        """Close the line, which may block for seconds."""


class Tty:
    """A pyserial port that has a file descriptor."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        # pyserial's `exclusive` is advisory. This also keeps out later programs, but for root's.
        with contextlib.suppress(OSError):
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)

    def fileno(self) -> int:
        return self._port.fileno()

    def read(self) -> bytes:
        return self._port.read(_CHUNK)

    def write(self, data: bytes) -> None:
        with contextlib.suppress(serial.SerialTimeoutException):
            self._port.write(data)

    def close(self) -> None:
        with contextlib.suppress(OSError, termios.error):
            fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
            if self._port.out_waiting:  # the kernel would wait 30 s for it to drain
                self._port.reset_output_buffer()
        self._port.close()


class Stream:
    """A socket that carries the line's bytes as they are."""

    def __init__(self, stream: socket.socket) -> None:
        stream.setblocking(False)
        self._socket = stream

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_CHUNK)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionError("the other end closed it")
        return data

    def peek(self) -> bytes:
        """What read() will give. Raises BlockingIOError if that is nothing."""
        return self._socket.recv(_CHUNK, socket.MSG_PEEK)

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class Pumped(Stream):
    """A pyserial port with no file descriptor. A thread sleeps in its read() and wakes the loop."""

    def __init__(self, port: serial.Serial) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(ours)
        self._port = port
        threading.Thread(target=self._pump, args=[theirs], daemon=True).start()

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        super().close()
        self._port.close()

    def _pump(self, sink: socket.socket) -> None:
        with sink, contextlib.suppress(OSError):
            while self._port.is_open:
                sink.sendall(self._port.read(self._port.in_waiting or 1))


class Forwarder(Stream):
    """A TinyOS serial forwarder, which carries bare packets, each behind its length."""

    def __init__(self, stream: socket.socket) -> None:
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(stream)
            stream.sendall(b"U ")
            greeting = stream.recv(1) + stream.recv(1)
            if greeting[:1] == b"T":
                raise RackError("it is a TinyOS 1.x forwarder; use the sf of TinyOS 2")
            if greeting[:1] != b"U":
                raise RackError("it is no serial forwarder; for plain TCP write network@HOST:PORT")
            on_failure.pop_all()
        super().__init__(stream)
        self._received = b""
        self._decoder = framing.Decoder()

    def read(self) -> bytes:
        data, at, frames = self._received + super().read(), 0, []
        while at < len(data):
            end = at + 1 + data[at]
            if end > len(data):
                break
            if packet := framing.unpack(data[at + 1 : end]):
                with contextlib.suppress(ValueError):  # too long to have come from a mote
                    frames.append(framing.encode(packet))
            at = end
        self._received = data[at:]
        return b"".join(frames)

    def write(self, data: bytes) -> None:
        for frame in self._decoder.feed(data):
            if isinstance(frame, framing.Packet):
                packet = framing.pack(frame)
                super().write(bytes([len(packet)]) + packet)


def dial(host: str, port: int) -> socket.socket:
    """A TCP connection that notices when its peer has gone without a word."""
    stream = socket.create_connection((host, port), _CONNECT_SECONDS)
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_NODELAY, 1),
        (socket.TCP_KEEPIDLE, _DEAD_PEER_SECONDS),
        (socket.TCP_KEEPINTVL, 1),
        (socket.TCP_USER_TIMEOUT, _DEAD_PEER_SECONDS * 1000),
    ):
        stream.setsockopt(socket.IPPROTO_TCP, option, value)
    return stream
