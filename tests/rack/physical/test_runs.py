"""Whole pytest runs on the physical path, against the stand-in."""

import os
import signal
import subprocess

import pytest

from checkout import ROOT
from desync_hil.rack.firmware import shipped_image
from seeded_faults import FAULTS, build_changed
from standin_rack import stand_in, wait_until

SPEED = 40
CELL = "--testbed-algorithm=pco", "--testbed-nodes=4", "--testbed-threshold=0.02"
CELLS = "-k", "test_convergence", "--testbed-seed=1", "--testbed-alpha=0.75", *CELL
LAB1 = ROOT / "testbeds/lab1.yaml"


def steps(outcome):
    return [(event["mote"], event["step"]) for event in outcome.results["events"]]


def start(host, suite, *options):
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return host.start(*suite.command(*CELLS, *options), cwd=suite.folder, process_group=0, **output)


def await_trial(suite, process):
    def has_one():
        assert process.poll() is None, process.stdout.read()
        return any('"trial"' in file.read_text() for file in suite.folder.glob("out/*.jsonl"))

    wait_until(has_one, "trial", 120)


@pytest.mark.slow
@pytest.mark.needs("openocd")
def test_blank_motes_are_flashed_and_pass_and_a_second_run_flashes_nothing(suite):
    with stand_in(suite.folder, nodes=4, speed=SPEED) as rack:
        suite.testbed = rack.path
        first = suite.run(*CELLS, "--testbed-algorithm=desync,pco")
        assert first.status == 0, first.output
        assert [cell["verdict"] for cell in first.results["cells"]] == ["pass", "pass"]
        assert not first.results["emulated"]
        assert [mote for mote, step in steps(first) if step == "flash"] == [0, 1, 2, 3, 4]
        connections = [rack.jtag_connections(mote) for mote in range(5)]

        second = suite.run(*CELLS, results="again")
        assert second.status == 0, second.output
        assert "motes flashed: 0" in second.output
        assert [rack.jtag_connections(mote) for mote in range(5)] == connections
        assert [rack.flash_erases(mote) for mote in range(5)] == [1] * 5


@pytest.mark.slow
def test_firmware_that_keeps_crashing_fails(host, suite):
    # It hangs in the idle mode, which costs the stand-in no time.
    hang = 'while (firings == 3) __asm__ volatile("mcr p14, 0, %0, c7, c0, 0" : : "r"(1));'
    crashing = build_changed(["core/node.c", "firings++;", f"firings++; {hang}"])
    with stand_in(suite.folder, speed=SPEED) as rack:
        suite.testbed = host.quick(rack)
        outcome = suite.run(*CELLS, "--testbed-nodes=2", f"--testbed-firmware={crashing}")
    assert "1 failed" in outcome.output, outcome.output
    assert "the firmware keeps crashing" in outcome.output
    assert {step for _, step in steps(outcome)} == {"flash", "void", "watchdog reset"}


@pytest.mark.slow
def test_a_run_survives_a_reboot_a_replug_and_a_power_cut(host, suite):
    with stand_in(suite.folder, nodes=4, firmware=shipped_image().data, speed=SPEED) as rack:
        suite.testbed = host.quick(rack)
        process = start(host, suite, "--testbed-trials=100000")

        def await_step(mote, step):
            wanted = f'"mote":{mote},"step":"{step}"'

            def is_logged():
                assert process.poll() is None, process.stdout.read()
                return wanted in (suite.folder / "out/journal.jsonl").read_text().replace(" ", "")

            wait_until(is_logged, step, 120)

        await_trial(suite, process)
        rack.reset(1)
        await_step(1, "reboot")
        rack.unplug(2)
        rack.power(0, False)
        await_step(2, "retry")
        rack.plug(2)
        await_step(2, "recovered")
        await_step(0, "recovered")
        process.terminate()
        output = process.communicate()[0]
    assert "mote 0: reset: failed: the JTAG chain" in output
    assert "mote 0: recovered: it is back after a power cycle" in output
    assert "quarantine" not in output


def test_with_nothing_attached_one_message_says_how_to_rehearse(suite):
    """In CI, pytest would repeat the message in its short summary, which -rN turns off."""
    suite.testbed = LAB1
    outcome = suite.run("-rN", "--testbed-plan=smoke")
    assert outcome.status == 1
    assert " 1 error in " in outcome.output
    assert outcome.output.count("no USB device has the serial FTE0A100") == 1
    assert "--testbed-emulate" in outcome.output
    assert "Traceback" not in outcome.output


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL", "timeout"])
def test_a_run_that_ends_in_a_flash_leaves_no_child_and_no_lock(host, suite, ending):
    host.script("flash", "(setsid sleep 600 & echo $! >>pids); echo $$ >>pids; exec sleep 600")
    suite.testbed = host.testbed(flasher={"kind": "command", "command": "./flash"})
    process = start(host, suite, "--testbed-nodes=2", *["--timeout=600"] * (ending == "timeout"))
    pids = host.folder / "pids"
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 6, "flashers", 120)
    end(process, ending, suite)
    wait_until(lambda: not any(map(host.is_running, pids.read_text().split())), "end of flashers")
    assert host.open(suite.testbed).link_problem(0) is None


@pytest.fixture(scope="module")
def flashed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flashed")
    with stand_in(folder, nodes=4, firmware=shipped_image().data, speed=SPEED) as rack:
        yield rack


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT", "SIGTERM", "timeout", "thread"])
def test_a_run_that_ends_in_a_trial_leaves_no_lock(host, suite, flashed, ending):
    suite.testbed = flashed.path
    method = ["--timeout-method=thread"] * (ending == "thread")
    process = start(host, suite, "--testbed-trials=100000", "--timeout=600", *method)
    await_trial(suite, process)
    end(process, ending, suite)
    backend = host.open(flashed.path)
    host.serve_until(backend, lambda _: not any(map(backend.link_problem, range(5))))
    still_firing = bool(backend.read(backend.now() + (60 if ending == "SIGKILL" else 0.3)))
    assert still_firing == (ending == "SIGKILL")


def end(process, ending, suite):
    """As a terminal or a CI runner does it, to the whole group. SIGALRM is pytest-timeout's."""
    if ending in ("timeout", "thread"):
        process.send_signal(signal.SIGALRM)
    else:
        os.killpg(process.pid, getattr(signal, ending))
    output = process.communicate(timeout=120)[0]
    status = {"SIGKILL": -signal.SIGKILL, "timeout": 1, "thread": 1}.get(
        ending, pytest.ExitCode.INTERRUPTED
    )
    assert process.returncode == status, output
    assert (suite.folder / "out/results.json").exists() == (ending != "SIGKILL")
    assert "PASS on" not in output


@pytest.mark.slow
def test_a_failure_is_repeated_with_the_control_flashed_in_turn(host, suite):
    image = build_changed(FAULTS["never-reports"]["change"])
    with stand_in(suite.folder, speed=SPEED) as rack:
        suite.testbed = host.quick(rack)
        outcome = suite.run(*CELLS, "--testbed-nodes=2", f"--testbed-firmware={image}")
        erases = [rack.flash_erases(mote) for mote in range(3)]
    assert [each["blame"] for each in outcome.results["controls"]] == ["firmware"], outcome.output
    assert outcome.results["verdict"] == "fail"
    assert erases == [1 + 2 * 4] * 3
