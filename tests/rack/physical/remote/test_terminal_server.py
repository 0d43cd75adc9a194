"""The RFC 2217 and plain TCP clients, against servers that ser2net does not stand for."""

import contextlib
import math
import select
import socket

import pytest

from desync_hil.errors import RackError
from desync_hil.rack.physical.links import links, terminal_server
from desync_hil.rack.physical.links.connections import dial
from desync_hil.rack.physical.links.terminal_server import Rfc2217
from serving import serve_until

AGREES = b"\xff\xfd\x2c"
SETS_115200 = b"\xff\xfa\x2c\x65\x00\x01\xc2\x00\xff\xf0"


@contextlib.contextmanager
def connected(greeting):
    """The greeting has arrived before the client looks, and the client has no time to wait."""
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.MonkeyPatch.context() as patch:
        stream = dial(*server.getsockname())
        patch.setattr(terminal_server, "dial", lambda *_: stream)
        patch.setattr(terminal_server, "_HANDSHAKE_SECONDS", 0)
        with server.accept()[0] as peer:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.sendall(greeting)
            select.select([stream], [], [])
            with contextlib.closing(Rfc2217(*server.getsockname(), 115200)) as line:
                yield line, peer


def test_commands_are_taken_out_of_the_data_however_it_is_cut():
    modem_state, echo_offer = b"\xff\xfa\x2c\x6b\xff\xff\xff\xf0", b"\xff\xfb\x01"
    wire = b"a\xff\xff" + modem_state + b"\xf0" + echo_offer + b"\xff\xf1b"
    with connected(AGREES + SETS_115200) as (line, peer):
        data = b""
        for byte in wire:
            peer.sendall(bytes([byte]))
            select.select([line], [], [])
            data += line.read()
        assert data == b"a\xff\xf0b"
        line.close()
        assert peer.recv(1000, socket.MSG_WAITALL).endswith(b"\xff\xfe\x01")  # no echo, thanks


def test_a_server_that_hangs_up_is_an_error_of_the_line():
    with connected(AGREES + SETS_115200) as (line, peer):
        peer.shutdown(socket.SHUT_WR)
        select.select([line], [], [])
        with pytest.raises(ConnectionError):
            line.read()


@pytest.mark.parametrize(
    ("greeting", "cause"),
    [(b"\x7e\x45", "does not speak RFC 2217"), (AGREES, "does not set 115200 baud")],
)
def test_a_server_that_does_not_agree_is_refused(greeting, cause):
    with pytest.raises(RackError, match=cause), connected(greeting):
        pass


def test_a_refusal_that_comes_late_is_not_taken_for_the_motes_bytes(site, monkeypatch):
    monkeypatch.setattr(links, "_REFUSAL_SECONDS", math.inf)
    power = {"kind": "command", "command": "touch switched-{state}", "off_s": 0.01}
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = f"network@127.0.0.1:{server.getsockname()[1]}"
        backend = site.open(site.testbed([port], power=power))
        serve_until(backend, lambda _: not backend.link_problem(0))
        with server.accept()[0] as peer:
            peer.sendall(b"Port already in use\r\n")
        assert serve_until(backend, lambda _: backend.link_problem(0)) == {}
        assert "another client has its port" in backend.link_problem(0)

        serve_until(backend, lambda _: not backend.link_problem(0))
        assert not backend.power_cycle(0), "the next refusal may be late too"
        with server.accept()[0] as peer:
            peer.sendall(b"\x7e")
            serve_until(backend, bool)
            assert backend.power_cycle(0)
