"""Serial lines behind TCP, RFC 2217 and a serial forwarder, all on loopback."""

import select
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from desync_hil.wire import framing
from standin_rack import PATIENCE

EVERY_BYTE = bytes(range(256))


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """The servers here are threads of a test, which may be kept waiting."""
    monkeypatch.setattr("desync_hil.rack.physical.links.connections._CONNECT_SECONDS", PATIENCE)


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        yield listener


def address(server):
    return f"127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.parametrize("form", ["network@{}", "socket://{}"])
def test_plain_tcp_reconnects(host, server, form):
    backend = host.open(host.testbed(form.format(address(server))))
    for _ in range(2):
        host.serve_until(backend, lambda _: not backend.link_problem(0))
        with server.accept()[0] as peer:
            backend.write(0, EVERY_BYTE)
            assert peer.recv(256, socket.MSG_WAITALL) == EVERY_BYTE
            peer.sendall(b"\x7e\xff")
            assert host.serve_until(backend, bool) == {0: b"\x7e\xff"}
        host.serve_until(backend, lambda _: "went away" in (backend.link_problem(0) or ""))


def greet(server, greeting):
    peer = server.accept()[0]
    assert peer.recv(2, socket.MSG_WAITALL) == b"U "
    peer.sendall(greeting)
    return peer


def test_a_forwarder_looks_like_a_serial_line(host, server):
    with ThreadPoolExecutor() as pool:
        greeted = pool.submit(greet, server, b"U ")
        backend = host.open(host.testbed(f"sf@{address(server)}"))
    with greeted.result() as peer:
        frame = framing.encode(framing.Packet(0x50, b"\x7e", sequence=9))
        backend.write(0, frame.replace(b"\x50", b"\x51") + frame)
        assert peer.recv(10, socket.MSG_WAITALL) == bytes.fromhex("09 00 ffff 0000 01 22 50 7e")

        packet = bytes.fromhex("0a 00 ffff 0003 02 22 70 7d7e")
        peer.sendall(b"\x02\x02\x00" + packet + packet[:4])  # the first is no active message
        expected = {0: framing.encode(framing.Packet(0x70, b"\x7d\x7e", source=3))}
        assert host.serve_until(backend, bool) == expected
        peer.sendall(packet[4:])
        assert host.serve_until(backend, bool) == expected


@pytest.mark.parametrize(("greeting", "cause"), [(b"T!", "1.x forwarder"), (b"~E", "network@")])
def test_another_server_is_not_taken_for_a_forwarder(host, server, greeting, cause):
    with ThreadPoolExecutor() as pool:
        greeted = pool.submit(greet, server, greeting)
        backend = host.open(host.testbed(f"sf@{address(server)}"))
    greeted.result().close()
    assert cause in backend.link_problem(0)


def test_a_server_that_never_greets_does_not_hold_up_other_links(host):
    pty = host.pty()
    with socket.socket() as late:
        late.bind(("127.0.0.1", 0))
        backend = host.open(host.testbed(f"sf@{address(late)}", pty.path))
        assert "start its server" in backend.link_problem(0)
        late.listen()
        host.serve_until(backend, lambda _: select.select([late], [], [], 0)[0])
        with late.accept()[0] as peer:
            pty.send(b"hello")
            assert host.serve_until(backend, bool) == {1: b"hello"}
            peer.sendall(b"U ")
            host.serve_until(backend, lambda _: not backend.link_problem(0))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_rfc2217_through_ser2net_reconnects(host):
    pty = host.pty()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (host.folder / "ser2net.yaml").write_text(
        f"connection: &mote\n  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{pty.path},115200n81,local\n"
    )
    backend = host.open(host.testbed(f"rfc2217://127.0.0.1:{port}?ign_set_control"))
    assert "refused" in backend.link_problem(0)
    for _ in range(2):
        command = "/usr/sbin/ser2net", "-n", "-c", host.folder / "ser2net.yaml"
        ser2net = host.start(*command, stderr=subprocess.DEVNULL)
        host.serve_until(backend, lambda _: not backend.link_problem(0))
        backend.write(0, EVERY_BYTE)
        assert pty.receive(256) == EVERY_BYTE
        pty.send(EVERY_BYTE)
        assert host.serve_until(backend, lambda got: len(got.get(0, "")) >= 256) == {0: EVERY_BYTE}
        ser2net.kill()
        host.serve_until(backend, lambda _: backend.link_problem(0))
