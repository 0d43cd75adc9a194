"""Serial lines behind a terminal server such as ser2net: plain TCP and RFC 2217.

pyserial's RFC 2217 client is not used. It never notices a host that has vanished, hides why a
server refuses it, and fails on a line that has no modem signals.
"""

import contextlib
import re
import select
import struct
import time

from desync_hil.errors import RackError
from desync_hil.rack.physical.links.connections import PortHeld, Stream, dial

_HANDSHAKE_SECONDS = 4
_REFUSAL_SECONDS = 0.1  # beyond the network's own delay
_REFUSAL = re.compile(rb"Port('s device)? already in use|Device open failure[ -~]*")

_IAC = b"\xff"
_SUB, _WILL, _WONT, _DO, _DONT = range(0xFA, 0xFF)
_BINARY, _NO_GO_AHEAD, _COM_PORT = 0, 3, 44
_SET_BAUD, _SET_BITS, _SET_PARITY, _SET_STOP_BITS, _SET_CONTROL = range(1, 6)
_BAUD_IS = bytes([_COM_PORT, 100 + _SET_BAUD])
_OFFERS = [(verb, option) for verb in (_WILL, _DO) for option in (_BINARY, _NO_GO_AHEAD)]
_OFFERS += [(_WILL, _COM_PORT)]
_REPLIES = {_DO: (_WILL, _WONT), _WILL: (_DO, _DONT)}
_TOKEN = re.compile(
    rb"(?P<data>[^\xff]+)|\xff(?:(?P<escaped>\xff)|(?P<option>[\xfb-\xfe].)"
    rb"|\xfa(?P<sub>(?:[^\xff]|\xff[^\xf0])*+)\xff\xf0|[^\xfa-\xff])",
    re.DOTALL,
)
_LONGEST_COMMAND = 1024


class _Served(Stream):
    """A line behind a terminal server. ser2net accepts even a connection that it cannot serve, and
    then says why and hangs up.
    """

    def __init__(self, host: str, port: int) -> None:
        began = time.monotonic()
        super().__init__(dial(host, port))
        now = time.monotonic()
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            # A refused line must not pass for a silent mote's, and a word from us loses the reason.
            if self._await(now + _REFUSAL_SECONDS + min(3 * (now - began), 1), select.POLLRDHUP):
                _check_refusal(self.peek())
            self._begin()
            on_failure.pop_all()

    def _begin(self) -> None:
        """Greet the server, and raise RackError or OSError if the line is of no use."""

    def _await(self, until: float, event: int = select.POLLIN) -> bool:
        poll = select.poll()
        poll.register(self, event)
        return bool(poll.poll(1000 * max(until - time.monotonic(), 0)))


def _check_refusal(said: bytes) -> None:
    refusal = _REFUSAL.search(said)
    if not refusal:
        return
    if refusal[0].startswith(b"Port"):
        raise PortHeld("another client has its port; `ss -tp` on that host names it")
    raise RackError(f"cannot open its tty ({refusal[0].decode()}); plug the mote in there")


class RawTcp(_Served):
    _is_vetted = False

    def read(self) -> bytes:
        data = super().read()
        self._vet(data)  # for a server that was slow to speak
        return data

    def _begin(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._vet(self.peek())

    def _vet(self, said: bytes) -> None:
        if said and not self._is_vetted:
            _check_refusal(said)
            if re.match(rb"(\xff[\xfb-\xfe].){2}", said, re.DOTALL):
                raise RackError("it speaks telnet; write rfc2217://HOST:PORT")
            self._is_vetted = True


class Rfc2217(_Served):
    def __init__(self, host: str, port: int, baud: int) -> None:
        self._baud = baud
        self._rest = b""
        self._heard: set[bytes] = set()  # the server's commands, while opening
        self._opening = True
        super().__init__(host, port)
        self._opening = False

    def read(self) -> bytes:
        wire, at, data = self._rest + super().read(), 0, []
        while token := _TOKEN.match(wire, at):
            at = token.end()
            if text := token["data"] or token["escaped"]:
                data.append(text)
            elif command := token["option"] or token["sub"]:
                self._obey(command, is_option=bool(token["option"]))
        self._rest = wire[at:]
        if len(self._rest) > _LONGEST_COMMAND:
            raise ConnectionError("a telnet command has no end")
        return b"".join(data)

    def write(self, data: bytes) -> None:
        super().write(data.replace(_IAC, 2 * _IAC))

    def _obey(self, command: bytes, is_option: bool) -> None:
        if self._opening:
            self._heard.add(command.replace(2 * _IAC, _IAC))
        if is_option and command[0] in _REPLIES:
            yes, no = _REPLIES[command[0]]
            if (yes, command[1]) not in _OFFERS:
                super().write(bytes([0xFF, no, command[1]]))

    def _begin(self) -> None:
        until = time.monotonic() + _HANDSHAKE_SECONDS
        super().write(b"".join(bytes([0xFF, *offer]) for offer in _OFFERS))
        if not self._expect(bytes([_DO, _COM_PORT]), until):
            raise RackError("it does not speak RFC 2217; for plain TCP write network@HOST:PORT")
        rate = struct.pack(">I", self._baud)
        # 8N1 with no flow control. The rate is last, so once it is echoed all have been taken in.
        settings = {_SET_BITS: b"\x08", _SET_PARITY: b"\x01", _SET_STOP_BITS: b"\x01"}
        settings |= {_SET_CONTROL: b"\x01", _SET_BAUD: rate.replace(_IAC, 2 * _IAC)}
        commands = (bytes([0xFF, _SUB, _COM_PORT, key]) + value for key, value in settings.items())
        super().write(b"".join(command + b"\xff\xf0" for command in commands))
        if not self._expect(_BAUD_IS + rate, time.monotonic() + _HANDSHAKE_SECONDS):
            raise RackError(f"it does not set {self._baud} baud; check the tty that it serves")

    def _expect(self, command: bytes, until: float) -> bool:
        """Wait for a telnet command from the server, and return whether it came.

        What has arrived counts, even if this host was too busy to look in time.
        """
        while command not in self._heard and self._await(until):
            is_late = time.monotonic() >= until
            _check_refusal(self.read())
            if is_late:
                break
        return command in self._heard
