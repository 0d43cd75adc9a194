"""--testbed-gdb as a user meets it: pytest in one process, and the real gdb in another."""

import signal
import socket

import pytest

import real_gdb
from checkout import ROOT
from support import Outcome
from talker import build_talker

pytestmark = pytest.mark.slow
with_gdb = pytest.mark.needs("gdb-multiarch")


def waiting(suite, *options, tests):
    command = suite.command("--testbed-gdb=2:0", "--testbed-seed=1", *options, tests=tests)
    return real_gdb.waiting(command, cwd=suite.folder)


def debug(suite, commands, *options, tests):
    with waiting(suite, *options, tests=tests) as (process, invitation):
        seen = real_gdb.finish(real_gdb.attach(invitation, commands, ROOT))
        output = process.communicate(timeout=120)[0]
    return seen, Outcome(process.returncode, output, suite.folder / "out")


def without_wall_time(value):
    if isinstance(value, dict):
        varying = ("started", "wall_seconds")
        return {key: without_wall_time(each) for key, each in value.items() if key not in varying}
    return list(map(without_wall_time, value)) if isinstance(value, list) else value


TESTS = """
from desync_hil import Cell, assert_within_limits, assert_within_model

def test_cell(rack):
    assert_within_model(rack.measure(Cell("desync", 4, 0.75, 0.02, period=0.25)))

def test_crash(rack):
    (node,) = rack.flash("talk.exe", [2])
    node.send(6)
    rack.wait(1)

def test_check(rack):
    assert_within_limits(rack.check("mesh"))
"""


@with_gdb
def test_a_breakpoint_a_watchpoint_a_backtrace_and_a_crash_change_no_result(suite):
    build_talker(suite.folder)
    commands = [
        *("break desync_heard", "continue", "backtrace", "next", "finish", "delete"),
        *("watch oscillator.due", "continue", "x/8wx 0x40700000", "delete"),
        *("continue", "continue", "backtrace"),
        *("continue", "tbreak app_boot", "continue", "continue"),
    ]
    seen, debugged = debug(suite, commands, tests=TESTS)
    real_gdb.in_order(
        seen,
        r"Breakpoint 1, desync_heard .* at core/oscillator.c:\d+\n\d+\s+bool moves",
        r"#1 .* in node_heard_fire .*\n(#.*\n)+#\d .* in main \(\)",
        r"Old value = \d+\nNew value = \d+\n.*at core/oscillator.c",
        "mote 2 is about to start talk.exe",
        "mote 2 stopped at PC 0x.*: write to unmapped address 0x30000000",
        r"#0 .*on_message \(type=.*\n(#.*\n)+#\d .* in main \(\)",
        "mote 2 is about to start the shipped firmware",
        r"Temporary breakpoint 3, app_boot .* at core/commands.c",
        "exited with code 01",
    )
    assert "warning" not in seen

    plain = suite.run("--testbed-seed=1", tests=TESTS, results="plain")
    assert (debugged.status, plain.status) == (1, 1)
    assert "1 failed, 2 passed" in debugged.output
    assert without_wall_time(debugged.results) == without_wall_time(plain.results)
    logs = [
        {path.name: path.read_bytes() for path in (run.folder / "serial").iterdir()}
        for run in (debugged, plain)
    ]
    assert len(logs[0]) >= 5
    assert logs[0] == logs[1]


# Each limit is far off, so the test does not depend on the machine. A stop has to move it further.
LIMITS = """
import signal, time
import pytest_timeout
from desync_hil.session.thread_timeout import ThreadTimeout

def deadlines(config):
    (thread,) = (p for p in config.pluginmanager.get_plugins() if isinstance(p, ThreadTimeout))
    assert thread._timer.is_alive()
    alarm = time.monotonic() + signal.getitimer(signal.ITIMER_REAL)[0]
    return alarm, thread._due, config.stash[pytest_timeout.SESSION_EXPIRE_KEY]

def test_limits(rack, pytestconfig):
    before = deadlines(pytestconfig)
    rack.wait(1)
    for old, new in zip(before, deadlines(pytestconfig)):
        assert 1 < new - old < 500
"""


@with_gdb
def test_time_limits_stand_still_during_a_stop_and_run_on_after_it(suite):
    options = "--timeout=1000", "--timeout-method=thread", "--session-timeout=1000"
    _, outcome = debug(suite, ["shell sleep 1.5"], *options, tests=LIMITS)
    assert outcome.status == 0, outcome.output


WAITS = "def test_wait(rack): rack.wait(1)"


@with_gdb
def test_kill_in_gdb_interrupts_the_run(suite):
    _, outcome = debug(suite, ["break main", "continue", "kill"], tests=WAITS)
    assert outcome.status == pytest.ExitCode.INTERRUPTED
    assert "gdb has killed the run" in outcome.output


def test_ctrl_c_in_pytest_ends_the_wait(suite):
    with waiting(suite, tests=WAITS) as (process, _):
        process.send_signal(signal.SIGTERM)  # a background job would ignore SIGINT
        assert "results:" in process.communicate(timeout=120)[0]
    assert process.returncode == pytest.ExitCode.INTERRUPTED


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--testbed-gdb=two"], "give a mote's id and perhaps a port"),
        (["--testbed-gdb=9"], "small has no mote 9; it has 0, 1, 2, 3, 4"),
        (["--testbed-gdb=2:70000"], "a port is at most 65535"),
        (["--testbed-gdb=2:{busy}"], "port {busy} (Address already in use)"),
        (["--testbed-gdb=2", "-n2"], "each pytest-xdist worker has a rack of its own"),
        (["--testbed-gdb=2", f"--testbed={ROOT}/testbeds/lab1.yaml"], "add --testbed-emulate"),
    ],
)
def test_it_is_refused_with_the_reason(suite, options, reason):
    with socket.create_server(("127.0.0.1", 0)) as other:
        busy = str(other.getsockname()[1])
        outcome = suite.run(*(option.replace("{busy}", busy) for option in options))
    assert outcome.status == pytest.ExitCode.USAGE_ERROR
    assert reason.replace("{busy}", busy) in outcome.output
