"""Firmware that hangs or reboots now and then never passes."""

import pytest

from desync_hil import Cell
from desync_hil.results.records import StoredTestbed
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from desync_hil.results.text import verdict_line
from seeded_faults import build_changed
from stored_runs import StoredRun

SEED = "random_seed(seed, settings.id, trial)"
DEAF_TO_THE_HOST = "*(volatile uint32_t *)0x40700004 = 0, settings.role = 0"  # STUART's IER


def at_third_trial(act):
    count = "static int trials; if (++trials == 3 && settings.id == 3)"
    return f"--testbed-firmware={build_changed(['core/node.c', SEED, f'{count} {act}; {SEED}'])}"


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (DEAF_TO_THE_HOST, "the firmware hangs on mote 3"),
        ('for (;;) __asm__ volatile("mcr p14, 0, %0, c7, c0, 0" : : "r"(1))', "mote 3"),
    ],
)
def test_on_an_emulated_rack_one_hang_fails_even_with_a_spare_at_hand(suite, act, words):
    with suite.testbed.open("a") as testbed:
        testbed.write("  - {id: 9, role: spare}\n")
    outcome = suite.cells(at_third_trial(act), "--testbed-trials=4", "--testbed-threshold=0.02")
    assert (outcome.status, outcome.results["verdict"]) == (1, "fail"), outcome.output
    assert words in outcome.results["cells"][0]["reason"]
    assert "cable;" not in outcome.output


def physical_run(folder, *hangs):
    run = StoredRun(folder, emulated=False, number=1).cell(Cell("pco", 4, 0.75, 0.02))
    for mote in hangs:
        run.add("event", mote=mote, step="recovered", detail="it is back after a reset")
        run.add("health", motes={mote: {"hangs": 1}}, builds=[])
    return run.add("end", exit_status=0)


def test_on_a_physical_rack_one_recovery_is_in_the_verdict_line(tmp_path):
    line = verdict_line(summarise(load_run(physical_run(tmp_path, 3).folder)))
    assert line.startswith("PASS on bench (physical rack), after 1 recovery, ")


def test_two_hangs_are_no_pass_even_in_two_sessions(tmp_path):
    physical_run(tmp_path, 3)
    summary = summarise(load_run(physical_run(tmp_path, 3).folder))
    assert verdict_line(summary).startswith("ERROR on bench (physical rack), after 2 recoveries")
    assert "mote 3 hung 2 times" in summary.problems[0].reason


def test_two_hangs_are_no_pass_on_an_opaque_rack_either(tmp_path):
    physical_run(tmp_path, 3, 4)
    run = load_run(tmp_path)
    testbed = StoredTestbed(**run.header.testbed.model_dump() | {"emulator": {"opaque": True}})
    run.latest_header = run.header.model_copy(update={"emulated": True, "testbed": testbed})
    assert summarise(run).verdict == "error"
