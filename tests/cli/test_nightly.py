"""desync-hil nightly, on a tiny emulated rack."""

import json
import os
import subprocess
import sys
import time

import pytest
from filelock import FileLock

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.rack.firmware import shipped_image
from stored_runs import StoredRun

RACK = "name: {}\nemulated: true\nmotes: [{{id: 0, role: base}}, {{id: 1}}, {{id: 2}}]\n"
TESTS = """
import os, time
from desync_hil import Cell

def test_first(rack):
    rack.measure(Cell("pco", 2, 0.75, 0.02), trials=2)

def test_second(rack):
    if os.environ.get("HANG"):
        open("hanging", "w").close()
        time.sleep(120)
"""


class Lab:
    def __init__(self, folder):
        self.folder, self.parent = folder, folder / "the ${HOME} nights"
        self.program = "-m", "desync_hil", "nightly"
        (folder / "test_mine.py").write_text(TESTS)
        (folder / "rack.yaml").write_text(RACK.format("rack"))

    def start(self, *options, **variables):
        script = [sys.executable, *self.program, self.parent, "--testbed=rack.yaml"]
        script.append("--testbed-seed=1")  # two trials are too few to pass with every seed
        variables = os.environ | {"GITHUB_OUTPUT": str(self.folder / "output")} | variables
        return subprocess.Popen([*script, *options], cwd=self.folder, env=variables)

    def night(self, *options):
        return self.start(*options).wait()

    def interrupted_night(self, how):
        with self.start(HANG="1") as process:
            while not (self.folder / "hanging").exists():
                assert process.poll() is None
                time.sleep(0.05)
            how(process)

    @property
    def nights(self):
        return sorted(self.parent.glob("2*"))

    @property
    def published(self):
        return (self.folder / "output").read_text().splitlines()[-1].removeprefix("folder=")


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def kinds(night):
    return [json.loads(line)["type"] for line in (night / "journal.jsonl").read_text().splitlines()]


@pytest.mark.slow
def test_an_interrupted_night_is_resumed_and_a_finished_one_never(lab):
    lab.interrupted_night(subprocess.Popen.terminate)
    assert (lab.nights[0] / "results.json").exists()
    assert lab.night() == 0
    (first,) = lab.nights
    assert (kinds(first).count("session"), kinds(first).count("trial")) == (2, 2)
    assert (first / "junit.xml").exists()

    assert lab.night("--testbed-seed=x") == pytest.ExitCode.USAGE_ERROR
    assert lab.published == ""

    before = kinds(first)
    assert lab.night() == 0
    second = lab.nights[1]
    assert (kinds(first), kinds(second).count("trial")) == (before, 2)
    assert lab.published == str(second)
    assert "2 runs compared" in (second / "trend.html").read_text("utf-8")


@pytest.mark.slow
def test_a_night_that_cannot_be_resumed_is_kept_and_blocks_no_other(lab):
    lab.interrupted_night(subprocess.Popen.kill)
    before = kinds(lab.nights[0])
    (lab.folder / "rack.yaml").write_text(RACK.format("rebuilt"))
    assert lab.night() == 0
    old, new = lab.nights
    assert kinds(old) == before
    assert json.loads((new / "results.json").read_text())["testbed"] == "rebuilt"


def test_nights_keep_their_order_when_the_clock_steps_back(lab):
    (lab.parent / "29991231-235959").mkdir(parents=True)
    assert lab.night("-k", "second") == 0
    assert lab.published == str(lab.parent / "30000101-000000")


@pytest.mark.parametrize("name", ["a\nfolder=b", "caf\udce9"], ids=ascii)
def test_a_folder_that_a_workflow_cannot_be_told_of_is_refused(lab, name):
    lab.parent = lab.folder / name
    assert lab.night() == pytest.ExitCode.USAGE_ERROR
    assert not (lab.folder / "output").exists()


@pytest.mark.parametrize("by_script", [False, True])
def test_nights_do_not_overlap(lab, capfd, by_script):
    if by_script:
        lab.program = [ROOT / ".ci" / "nightly.py"]
    lab.parent.mkdir()
    with FileLock(lab.parent / ".lock"):
        assert lab.night() == pytest.ExitCode.USAGE_ERROR
    assert "a night is still running" in capfd.readouterr().err
    assert lab.nights == []


def test_a_forgotten_folder_gets_the_commands_own_usage(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["nightly", "--testbed", "virtual"])
    assert "usage: desync-hil nightly NIGHTS --testbed NAME" in capsys.readouterr().err


FLASHING = """
import os, shutil, signal

def test_flash(rack, tmp_path):
    rack.flash(shutil.copy("own.bin", tmp_path), nodes=1)

def test_stop(rack):
    if os.environ.get("STOP"):
        os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.slow
def test_a_night_whose_own_image_was_rebuilt_gives_way_to_a_new_one(lab):
    (lab.folder / "test_mine.py").write_text(FLASHING)
    (lab.folder / "own.bin").write_bytes(shipped_image().data)
    assert lab.start(STOP="1").wait() < 0
    (lab.folder / "own.bin").write_bytes(shipped_image().data + b"more")
    assert lab.night() == 0
    assert [(night / "finished").exists() for night in lab.nights] == [False, True]


FULL_DISK = """
import os, pathlib
from desync_hil.results import journal

def open_to_append(path, usual=journal.open_to_append):
    if os.environ.get("FULL") == "from the start" or os.path.exists("full"):
        if os.environ["FULL"] == "for a moment":
            os.unlink("full")
        raise OSError(28, "No space left on device")
    return usual(path)

journal.open_to_append = open_to_append

def test_first(rack):
    if os.environ.get("FULL") in ("for good", "for a moment"):
        pathlib.Path("full").touch()
    elif os.environ.get("FULL") == "no, but interrupted":
        raise KeyboardInterrupt
    rack.record("nothing")
"""


@pytest.mark.slow
def test_a_night_that_meets_a_full_disk_is_neither_finished_nor_given_up(lab):
    (lab.folder / "test_mine.py").write_text(FULL_DISK)
    assert lab.start(FULL="no, but interrupted").wait() == pytest.ExitCode.INTERRUPTED
    for how in ("for good", "from the start", "for a moment"):
        assert lab.start(FULL=how).wait() == pytest.ExitCode.TESTS_FAILED
        (lab.folder / "full").unlink(missing_ok=True)
        assert [(night / "finished").exists() for night in lab.nights] == [False]
    assert lab.night() == 0
    assert [(night / "finished").exists() for night in lab.nights] == [True]


@pytest.mark.slow
def test_damaged_nights_are_left_out_of_the_trend(lab, capfd):
    old = [StoredRun(lab.parent / f"2020010{day}-000000", day=day) for day in (1, 2, 3)]
    old[0].add("trial", samples=7)
    old[1].add("event", mote=1, step="flash")  # which is missed only when the night is judged
    for night in old:
        (night.folder / "finished").touch()
    assert lab.night("-k", "second") == 0
    assert "2 runs compared" in (lab.nights[-1] / "trend.html").read_text("utf-8")
    assert capfd.readouterr().err.count("the trend leaves out a night") == 2


@pytest.mark.slow
def test_a_night_is_not_green_with_a_failure_that_no_test_asserted(lab):
    tests = (
        "from desync_hil import *\ndef test_it(rack): rack.record('a', Measurement('b', 2, high=1))"
    )
    (lab.folder / "test_mine.py").write_text(tests)
    assert lab.night() == pytest.ExitCode.TESTS_FAILED


FLAKY = """
import os
from desync_hil import Cell, RackError

def test_cell(rack):
    rack.measure(Cell("pco", 2, 0.75, 0.02), trials=2)

def test_flaky(rack, pytestconfig):
    with open("budgets", "a") as file:
        print(pytestconfig.getoption("--testbed-budget"), file=file)
    if len(open("budgets").readlines()) <= int(os.environ["ERRORS"]):
        raise RackError("mote 1 is gone\\n  Plug it in.")
    rack.measure(Cell("pco", 2, 0.5, 0.02), trials=int(os.environ.get("TRIALS", 2)))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "verdict"),
    [
        ({"ERRORS": "1"}, "pass"),
        ({"ERRORS": "9"}, "error"),
        ({"ERRORS": "1", "TRIALS": "9999"}, "incomplete"),
    ],
)
def test_an_error_gets_one_more_try_with_what_is_left_of_the_budget(lab, capfd, variables, verdict):
    (lab.folder / "test_mine.py").write_text(FLAKY)
    assert lab.start("--testbed-budget=2m", **variables).wait() == (verdict != "pass")
    (night,) = lab.nights
    assert json.loads((night / "results.json").read_text())["verdict"] == verdict
    assert (night / "finished").exists()
    first, second = (lab.folder / "budgets").read_text().split()
    assert first == "2m"
    assert 10 < int(second.removesuffix("s")) < 115
    assert "Plug it in." in capfd.readouterr().out.split("= desync-hil =")[1].split("nightly:")[0]


@pytest.mark.slow
def test_a_plan_that_is_too_large_says_so_before_it_starts_and_gets_no_second_try(lab, capfd):
    (lab.folder / "test_mine.py").write_text(
        "def test_cell(rack, testbed_cell): rack.measure(testbed_cell, trials=2)"
    )
    assert lab.night("--testbed-plan=smoke", "--testbed-nodes=2,3", "--testbed-label=a b") == 1
    before, _, after = capfd.readouterr().out.partition("test_mine.py")
    assert "rack has 2 nodes, and the plan needs 3, so 2 cells will end in an error" in before
    assert "--testbed-nodes 2\n" in before
    assert "once more" not in after
    assert json.loads((lab.nights[0] / "results.json").read_text())["label"] == "a b"
