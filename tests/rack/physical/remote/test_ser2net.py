"""Motes behind the real ser2net."""

import os
import signal
import termios

import pytest

from servers import CELLS, SER2NET, await_journal, lossless_rack
from serving import serve_until

pytestmark = pytest.mark.needs(SER2NET)

RAW, URL, TELNET = "network@127.0.0.1:{}", "socket://127.0.0.1:{}", "rfc2217://127.0.0.1:{}"
EVERY_BYTE = bytes(range(256)) + b"\r\0\r\n\xff\xff\xf0"


@pytest.mark.slow
def test_cells_pass_across_a_dropped_connection_and_a_second_user_is_refused(site, suite):
    forms = [TELNET, RAW, TELNET, URL, TELNET]
    with lossless_rack(site.folder) as rack:
        lines = [(site.port(), rack.port(id), form == TELNET) for id, form in enumerate(forms)]
        ser2net = site.ser2net(lines)
        suite.testbed = site.testbed([f.format(at[0]) for f, at in zip(forms, lines, strict=True)])
        run = site.start(*suite.command(*CELLS, "--testbed-trials=4", "-W", "error"))
        await_journal(suite, run, '"trial"')

        run.send_signal(signal.SIGSTOP)
        another_host = os.environ | {"DESYNC_HIL_LOCK_DIR": str(site.folder / "other")}
        second = suite.run(*CELLS, results="second", env=another_host)
        assert " 1 error in " in second.output
        assert "another client has its port" in second.output

        site.kill(ser2net)
        run.send_signal(signal.SIGCONT)
        await_journal(suite, run, '"void"')
        site.ser2net(lines)
        output = run.communicate()[0]
    assert run.returncode == 0, output
    assert "2 passed" in output
    assert "quarantine" not in output


@pytest.mark.parametrize("form", [RAW, TELNET])
def test_every_byte_passes(site, form):
    (mote, path), port = site.pty(), site.port()
    site.ser2net([(port, path, form == TELNET)])
    backend = site.open(site.testbed([form.format(port)]))
    serve_until(backend, lambda _: not backend.link_problem(0))
    backend.write(0, EVERY_BYTE)
    arrived = b""
    while len(arrived) < len(EVERY_BYTE):
        arrived += os.read(mote, 1000)
    assert arrived == EVERY_BYTE
    os.write(mote, EVERY_BYTE)
    assert serve_until(backend, lambda got: len(got.get(0, "")) >= len(arrived)) == {0: arrived}
    assert termios.tcgetattr(mote)[4] == termios.B115200


@pytest.mark.parametrize("form", [RAW, TELNET])
def test_a_mote_that_another_client_has_is_not_switched_off(site, monkeypatch, form):
    port = site.port()
    site.ser2net([(port, site.pty()[1], form == TELNET)])
    power = {"kind": "command", "command": "touch switched-{state}"}
    first = site.open(path := site.testbed([form.format(port)], power=power))
    serve_until(first, lambda _: not first.link_problem(0))
    monkeypatch.setenv("DESYNC_HIL_LOCK_DIR", str(site.folder / "other"))
    second = site.open(path)
    serve_until(second, lambda _: "another client" in (second.link_problem(0) or ""))
    assert not second.power_cycle(0)
    assert not list(site.folder.glob("switched-*"))
    first.close()
    serve_until(second, lambda _: not second.link_problem(0))


def test_each_mistake_is_named(site):
    cases = [
        (RAW, False, "/dev/no-such-tty", "cannot open its tty"),
        (TELNET, True, "/dev/nor-this-tty", "cannot open its tty"),
        (RAW, True, site.pty()[1], "write rfc2217://"),
    ]
    lines = [(site.port(), path, is_telnet) for _, is_telnet, path, _ in cases]
    site.ser2net(lines)
    ports = [case[0].format(line[0]) for case, line in zip(cases, lines, strict=True)]
    backend = site.open(site.testbed(ports))
    for id, (*_, cause) in enumerate(cases):
        serve_until(backend, lambda _, id=id, c=cause: c in (backend.link_problem(id) or ""))
