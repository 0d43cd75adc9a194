"""flash and listen, and what the commands on a rack share."""

import itertools
import subprocess
import sys

import pytest

from desync_hil.cli import main
from desync_hil.cli.rack_options import seconds
from desync_hil.wire import framing


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("doctor", "all 4 links carry probes\nno problems found"),
        ("flash", "3 of 3 motes run the shipped firmware"),
        ("listen", "mote 2  Hello(counter=0"),
    ],
)
def test_the_commands_work_on_an_emulated_twin(host, run, command, says):
    status, output = run(command, host.testbed(), "--emulate")
    assert status == 0
    assert "lab is EMULATED" in output
    assert says in output


def test_a_wait_is_typed_as_it_is_for_pytest(capsys):
    assert list(map(seconds, ["90", ".5", "1e3", "45m", "1h"])) == [90, 0.5, 1000, 2700, 3600]
    for bad in ("-1", "inf", "nan", "soon"):
        with pytest.raises(SystemExit, match="2"):
            main(["flash", "virtual", f"--wait={bad}"])
        assert "--wait: give a time such as 90s" in capsys.readouterr().err


def test_listen_describes_any_tinyos_traffic(host):
    pty = host.pty()
    frames = [framing.Packet(100, b"hi\x1b\0\0"), framing.Packet(6, b"\x01\x02")]
    (host.folder / "traffic").write_bytes(b"".join(map(framing.encode, frames)) + b"noise~")
    host.start("sh", "-c", "while cat traffic; do sleep 0.05; done", stdout=pty.fd, cwd=host.folder)
    command = "-m", "desync_hil", "listen", host.testbed(pty.path, f"{host.folder}/gone")
    listen = host.start(sys.executable, *command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = "".join(itertools.islice(listen.stdout, 12))
    for line in ("printf 'hi\\x1b'", "AM type 6: 01 02", "a damaged frame"):
        assert f"mote 0  {line}" in output
    assert f"mote 1: {host.folder}/gone does not exist" in output
    listen.stdout.close()
    assert listen.wait() == 141


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["flash"], "has no flasher"),
        (["restore"], "has no backups"),
        (["listen", "--mote=9"], "has no mote 9"),
    ],
)
def test_bad_requests_are_usage_errors(host, run, words, says):
    status, output = run(*words, host.testbed())
    assert status == 2
    assert says in output
