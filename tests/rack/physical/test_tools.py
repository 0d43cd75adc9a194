"""A lab's own flasher, as a shell script."""

import time
from types import SimpleNamespace

import pytest

from desync_hil.rack.image import Image
from desync_hil.rack.physical.processes import jobs
from standin_rack import wait_until

IMAGE = Image(b"firmware", "test.bin")
# Starts one child, and one that leaves the session and is orphaned.
FORKS = """
sleep 600 & echo $! >>pids
(setsid sleep 600 & echo $! >>pids)
echo $$ >>pids
"""


def flasher(host, script, *arguments, **settings):
    host.script("flash mote", script)
    return {"kind": "command", "command": ["./flash mote", *arguments], **settings}


def test_sixteen_motes_are_flashed_at_the_same_time(host):
    wait_for_all = 'cp "$2" got-$1; until [ $(ls got-* | wc -l) = 16 ]; do sleep 0.1; done'
    ports = [host.pty().path for _ in range(16)]
    backend = host.open(
        host.testbed(*ports, flasher=flasher(host, wait_for_all, "{id}", "{image}"))
    )
    assert backend.flash({id: Image(bytes([id]), "") for id in range(16)}) == {}
    assert all((host.folder / f"got-{id}").read_bytes() == bytes([id]) for id in range(16))


def test_links_are_drained_during_a_flash(host):
    pty = host.pty()
    wait = "touch started; until [ -e sent ]; do sleep 0.05; done"
    backend = host.open(host.testbed(pty.path, flasher=flasher(host, wait)))
    # Far more than the kernel buffers, so it only ends if we read.
    send = "until [ -e started ]; do sleep 0.05; done; head -c 1000000 /dev/zero; touch sent"
    host.start("sh", "-c", send, stdout=pty.fd, cwd=host.folder)
    assert backend.flash({1: IMAGE}) == {}
    assert len(host.serve_until(backend, lambda got: len(got.get(0, "")) >= 10**6)[0]) == 10**6


def test_a_flasher_that_wants_the_port_gets_it(host):
    pty, jtag = host.pty(), "$(touch x); `touch x` {id}"
    script = 'flock -n "$1" printf %s "$2" >"$1"'
    ports = {jtag: pty.path, "OL1": host.pty().path, "OL2": host.pty().path}
    motes = [{"port": port, "jtag": {"usb_serial": name}} for name, port in ports.items()]
    backend = host.open(host.testbed(*motes, flasher=flasher(host, script, "{port}", "{jtag}")))
    assert backend.flash({0: IMAGE}) == {}
    assert pty.receive(len(jtag)) == jtag.encode()
    assert backend.link_problem(0) is None


@pytest.mark.parametrize(
    ("ending", "failure"),
    [
        ("touch late; echo; sleep 600", "./flash mote hung, and was killed after 120 s"),
        ("echo no cable >&2; exit 3", "./flash mote ended with status 3: no cable"),
        ("kill -SEGV $$", "ended with status 139"),
        ("exit 0", None),
    ],
)
def test_nothing_that_a_flasher_starts_is_left(host, monkeypatch, ending, failure):
    def readings():
        yield time.monotonic()
        while True:
            yield time.monotonic() + 120 * (host.folder / "late").exists()

    monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=readings().__next__))
    backend = host.open(host.testbed(flasher=flasher(host, FORKS + ending)))
    failures = backend.flash({1: IMAGE})
    assert failure in failures[1] if failure else not failures
    pids = (host.folder / "pids").read_text().split()
    assert [host.is_running(pid) for pid in pids] == [False] * 3


def test_a_flasher_that_ended_while_the_host_was_held_up_has_not_hung(host, monkeypatch):
    def readings():
        yield time.monotonic()
        keeper = host.folder / "keeper"
        wait_until(lambda: keeper.exists() and not host.is_running(int(keeper.read_text())), "end")
        while True:
            yield time.monotonic() + 3600

    monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=readings().__next__))
    script = "echo done; echo $PPID >new; mv new keeper"
    assert host.open(host.testbed(flasher=flasher(host, script))).flash({1: IMAGE}) == {}


def test_a_missing_program_is_named(host):
    backend = host.open(host.testbed(flasher={"kind": "command", "command": "tools/flash"}))
    assert f"there is no program tools/flash in {host.folder}" in backend.flash({1: IMAGE})[1]


def test_without_tools_there_is_no_means(host):
    backend = host.open(host.testbed())
    assert (backend.can_flash, backend.reset(1), backend.power_cycle(1)) == (False,) * 3


def test_a_flasher_can_be_run_for_one_mote_at_a_time(host):
    alone = 'mkdir busy || exit 1; sleep 0.1; rmdir busy; echo "$1" >>done; [ "$1" != 0 ]'
    backend = host.open(host.testbed(flasher=flasher(host, alone, "{id}", at_once=1)))
    assert list(backend.flash(dict.fromkeys(range(3), IMAGE))) == [0]
    assert (host.folder / "done").read_text().split() == ["0", "1", "2"]
