"""Places from a real labgrid coordinator and exporter."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from desync_hil.errors import FatalRackError, RackError
from desync_hil.rack.firmware import shipped_image
from servers import (
    CELLS,
    PEERS,
    SER2NET,
    Labgrid,
    await_journal,
    listeners,
    lossless_rack,
)
from serving import serve_until
from standin_rack import wait_until

pytestmark = pytest.mark.needs(PEERS / "labgrid-coordinator", SER2NET)

PORTS = [{"place": "left"}, *({"place": "right", "resource": name} for name in "bc")]
BARE_PYTHON = f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -IS "$@"\n'
OURS = {"left": "desk/ada", "right": "desk/ada"}


def tty(path):
    return {"cls": "RawSerialPort", "port": os.path.realpath(path), "speed": 115200}


@pytest.fixture
def lab(site):
    """Two places whose ports are sockets of ours, which spares the time that ser2net takes."""
    servers = [site.stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
    a, b, c = (
        {"cls": "NetworkSerialPort", "host": host, "port": port, "protocol": "raw"}
        for host, port in (server.getsockname() for server in servers)
    )
    lab = Labgrid(site, {"left": {"a": a}, "right": {"b": b, "c": c}})
    lab.servers, lab.testbed = servers, site.testbed(PORTS, labgrid=lab.section)
    return lab


@pytest.mark.slow
def test_cells_pass_in_labgrids_own_environment_and_a_second_user_is_refused(site, suite):
    with lossless_rack(site.folder) as rack:
        nodes = {f"m{id}": tty(rack.port(id)) for id in range(1, 5)}
        lab = Labgrid(site, {"left": {"console": tty(rack.port(0))}, "right": nodes})
        ports = [{"place": "left"}, *({"place": "right", "resource": name} for name in nodes)]
        suite.testbed = site.testbed(ports, labgrid={"coordinator": lab.address})
        command = suite.command(*CELLS, "--testbed-trials=4", "-p", "no:pytest_embedded")
        run = site.start(PEERS / "python", *command[1:])
        await_journal(suite, run, '"trial"')

        run.send_signal(signal.SIGSTOP)
        assert listeners(lab.exporter.pid) == ["127.0.0.1"] * 5
        assert lab.holders() == OURS
        bob = {"DESYNC_HIL_LOCK_DIR": str(site.folder / "other"), "LG_USERNAME": "bob"}
        suite.testbed = site.testbed(ports, labgrid=lab.section)
        second = suite.run(*CELLS, results="second", env=os.environ | bob)
        assert "lab is in use: place left is held by desk/ada since" in second.output
        assert " 1 error in " in second.output
        assert lab.holders() == OURS
        run.send_signal(signal.SIGCONT)
        output = run.communicate()[0]
    assert run.returncode == 0, output
    assert re.search("plugins:.*labgrid", output)
    cells = json.loads((site.folder / "out/results.json").read_text())["cells"]
    assert [cell["verdict"] for cell in cells] == ["pass", "pass"]
    assert lab.holders() == {}


def test_cells_pass_beside_pytest_embedded(site, suite):
    """With both their plugins on, labgrid's `target` fixture can skip every test, ours or not."""
    command = suite.command(*CELLS, "--testbed-trials=4", "-p", "no:labgrid")
    output = site.start(PEERS / "python", *command[1:]).communicate()[0]
    assert re.search("(?s)plugins:.*embedded.* 2 passed", output), output


@pytest.mark.slow
def test_a_port_is_followed_when_its_exporter_restarts(site):
    mote, path = site.pty()
    lab = Labgrid(site, {"left": {"console": tty(path)}})
    backend = site.open(site.testbed([{"place": "left"}], labgrid=lab.section))
    serve_until(backend, lambda _: not backend.link_problem(0))
    site.kill(lab.exporter)
    serve_until(backend, lambda _: "left has no serial port" in (backend.link_problem(0) or ""))
    lab.start_exporter()
    serve_until(backend, lambda _: not backend.link_problem(0))
    os.write(mote, b"back")
    assert serve_until(backend, lambda got: len(got.get(0, "")) >= 4) == {0: b"back"}


@pytest.mark.slow
def test_places_are_released_however_a_run_ends(site, suite, lab):
    suite.testbed = lab.testbed
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        run = site.start(*suite.command(*CELLS, "--testbed-nodes=2", results=ending.name))
        wait_until(lambda: lab.holders() == OURS, "acquisition")
        os.killpg(run.pid, ending)
        output = run.communicate()[0]
        if ending == signal.SIGKILL:
            wait_until(lambda: not lab.holders(), "release")
        assert lab.holders() == {}, output


@pytest.mark.slow
def test_a_lock_that_outlives_its_run_is_cleared_as_the_message_says(site, lab):
    backend = site.open(lab.testbed)
    children = Path(f"/proc/{os.getpid()}/task/{os.getpid()}/children").read_text().split()
    (agent,) = [p for p in children if "labgrid/agent" in Path(f"/proc/{p}/cmdline").read_text()]
    os.kill(int(agent), signal.SIGKILL)
    with pytest.raises(FatalRackError, match="nothing holds its labgrid places"):
        backend.read(backend.now() + 60)
    backend.close()
    for place in OURS:
        with pytest.raises(RackError, match=f"place {place} is held by desk/ada") as refusal:
            site.open(lab.testbed)
        program, *words = shlex.split(re.search("`(.*)`", str(refusal.value))[1])
        subprocess.run([PEERS / program, *words], check=True)
    assert lab.holders() == {}


@pytest.mark.slow
def test_a_run_waits_holding_nothing_and_stops_when_it_is_kicked(site, lab, caplog):
    lab.client("-p", "right", "acquire", user="bob")
    with pytest.raises(RackError, match=r"right is held by desk/bob .* waited 0.1 s.*--kick"):
        site.open(lab.testbed, wait=0.1)
    caplog.clear()
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(site.open, lab.testbed, 120)
        wait_until(lambda: "waiting for lab: place right" in caplog.text, "wait")
        assert lab.holders() == {"right": "desk/bob"}
        lab.client("-p", "right", "release", user="bob")
        backend = opening.result()
    serve_until(backend, lambda _: not any(map(backend.link_problem, range(3))))
    left, right = (site.stack.enter_context(server.accept()[0]) for server in lab.servers[:2])

    lab.client("-p", "right", "release", "--kick", user="bob")
    lab.client("-p", "right", "acquire")  # by our own name, and yet not by us
    for use in (lambda: backend.read(backend.now() + 60), lambda: backend.flash({})):
        with pytest.raises(FatalRackError, match="place right was released by someone else"):
            use()
    for mote in (0, 1):
        backend.write(mote, b"stop")
    backend.close()
    assert (left.recv(10), right.recv(10)) == (b"stop", b"")
    assert lab.holders() == {"right": "desk/ada"}


def test_losing_the_coordinator_ends_a_flash(site, lab, caplog):
    command = ["sh", "-c", 'echo "$@" >>flashing; exec sleep 600', "sh", "{place}", "{host}"]
    flasher = {"kind": "command", "command": command, "timeout_s": 600}
    backend = site.open(site.testbed(PORTS, labgrid=lab.section, flasher=flasher))
    log = site.folder / "flashing"
    with ThreadPoolExecutor() as pool:
        flash = pool.submit(backend.flash, {0: shipped_image()})
        wait_until(lambda: log.exists() and log.read_text() == "left 127.0.0.1\n", "flasher")
        site.kill(lab.coordinator)
        with pytest.raises(FatalRackError, match=f"coordinator at {lab.address} went away"):
            flash.result()
    backend.close()
    assert "cannot release place left" in caplog.text


@pytest.mark.slow
def test_each_mistake_is_named(site, lab):
    ports = [{"place": "right"}, {"place": "left", "resource": "z"}]
    backend = site.open(site.testbed(ports, labgrid=lab.section))
    assert "right has the serial ports b, c; name one" in backend.link_problem(0)
    assert "left has the serial ports a; name one" in backend.link_problem(1)
    backend.close()
    for change, cause in [
        ({}, "has no place top"),
        ({"coordinator": f"127.0.0.1:{site.port()}"}, "no labgrid coordinator answers"),
        ({"python": "./python"}, "there is no program ./python"),
        ({"python": str(site.script("bare", BARE_PYTHON))}, "cannot import labgrid"),
    ]:
        with pytest.raises(RackError, match=cause):
            site.open(site.testbed([{"place": "top"}], labgrid=lab.section | change))
    assert lab.holders() == {}
