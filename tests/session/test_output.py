"""What a run shows in a terminal."""

import contextlib
import os
import pty
import re
import subprocess

import pytest

from desync_hil import Cell, Measurement
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from desync_hil.results.text import summary_lines
from desync_hil.session import status_line
from stored_runs import StoredRun


@pytest.mark.slow
def test_a_passing_smoke_run_fits_in_40_lines(suite):
    outcome = suite.run("--testbed-plan=smoke", "--testbed-seed=1", "--testbed-nodes=4")
    assert outcome.status == 0, outcome.output
    lines = [line for line in outcome.output.splitlines() if not line.startswith("[")]
    assert len(lines) <= 40, outcome.output


def test_only_what_failed_is_shown_in_full_and_it_comes_last(tmp_path):
    run = StoredRun(tmp_path).check("good", Measurement("ripple", 1, high=2))
    run.check("bad", Measurement("drift", 1, high=2), Measurement("lag", 3, high=2, hint="Why."))
    summary = summarise(load_run(run.cell(Cell("pco", 4, 0.75, 0.02)).folder))
    brief, full = (list(summary_lines(summary, verbose)) for verbose in (False, True))
    assert [line.split() for line in brief[1:3]] == [
        ["good", "1", "of", "1", "pass"],
        ["bad", "1", "of", "2", "fail"],
    ]
    assert brief[-6:-3] == ["fail: bad", "  lag: 3, but it must be at most 2", "    Why."]
    assert ["ripple" in "".join(lines) for lines in (brief, full)] == [False, True]


@pytest.mark.slow
def test_progress_goes_below_pytests_line_on_a_screen_and_on_a_line_of_its_own_in_a_log(suite):
    (suite.folder / "conftest.py").write_text(
        "from desync_hil.session import progress, status_line\n"
        "status_line._BELOW_THE_CURSOR = progress._IN_A_LOG = 0"
    )
    tests = "def test_cell(rack, testbed_cell): rack.measure(testbed_cell, trials=2)"
    options = "--testbed-plan=smoke", "--testbed-nodes=2", "--testbed-algorithm=pco"
    progress = r"\[\d+ s of about \d+ s\] pco-W2-\S+: trial 2, mean "
    assert re.search(f"\n{progress}", suite.run("-q", *options, tests=tests).output)

    ours, theirs = pty.openpty()
    command = suite.command("--color=no", *options, tests=tests)
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=suite.folder, stdout=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as screen, contextlib.suppress(OSError):  # noqa: PTH123
            while chunk := screen.read(4096):
                shown += chunk
    assert re.search(progress, shown.decode())
    remains = re.sub(r"\x1bD.*?\x1b8|\x1b\[J", "", shown.decode())
    assert re.search(r"test_mine.py \. +\[100%\]", remains), remains


@pytest.mark.parametrize("is_shared", [False, True])
def test_the_status_line_catches_up_and_counts_on_while_the_work_blocks(monkeypatch, is_shared):
    for name in ("_BELOW_THE_CURSOR", "_AMONG_OTHERS", "_TICK_SECONDS", "_OLD_SECONDS"):
        monkeypatch.setattr(status_line, name, 0.05)
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", buffering=0) as screen, os.fdopen(theirs, "w") as terminal:
        with contextlib.redirect_stdout(terminal):
            line = status_line.StatusLine(is_shared)
        with contextlib.closing(line):
            line.show("mote 0: flash")
            line.show("surveying the air")
            shown = b""
            while len(re.findall(rb"surveying the air \(\d+ s\)", shown)) < 2:
                shown += screen.read(4096)
    assert (b"\x1b" in shown) != is_shared
