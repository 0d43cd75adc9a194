"""What users have stored opens whole."""

import json
import shutil
from pathlib import Path

import pytest

from checkout import ROOT
from desync_hil import Cell, InputError
from desync_hil.cli import main
from desync_hil.results.journal import holds
from desync_hil.results.records import StoredTestbed
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from desync_hil.session import header
from desync_hil.session.plan import load_plan
from desync_hil.testbed import load_testbed

STORED = ROOT / "fixtures" / "format-1"
OBSERVED = ROOT / "fixtures" / "format-1-observed"
ROOM = ROOT / "fixtures" / "format-1-room"


def test_a_run_gives_the_results_that_it_gave():
    then = json.loads((STORED / "run" / "results.json").read_text())
    now = json.loads(summarise(load_run(STORED / "run")).as_json())
    for key in ("verdict", "testbed", "emulated", "seed", "rack_seconds", "checks", "links"):
        assert holds(now[key], then[key]), key
    kept = ("id", "trials", "measured_mean", "measured_sd", "verdict")
    assert [[cell[key] for key in kept] for cell in now["cells"]] == [
        [cell[key] for key in kept] for cell in then["cells"]
    ]
    assert [cell["verdict"] for cell in now["cells"]] == ["pass", "pass", "error", "error"]


def test_its_testbed_still_counts_as_the_same_one():
    stored = load_run(STORED / "run").header
    testbed = load_testbed(STORED / "testbed.yaml")
    now = stored.model_copy(update={"testbed": StoredTestbed(**testbed.as_data())})
    header.check_resumable(stored, now)
    assert testbed.base.port.usb_serial == "000261002616"


def test_its_plan():
    plan = load_plan(str(STORED / "plan.yaml"), {})
    assert (plan.trials, plan.checks, len(plan.cells)) == (2, ("mesh",), 4)
    assert plan.cells[0] == Cell("pco", 3, 0.75, 0.001)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":1,"started"', '"format":2,"started"', r"jsonl:1: its format, 2, needs a newer"),
        ('"samples":', '"simples":', r"jsonl:\d+: this record is damaged"),
    ],
)
def test_a_journal_that_cannot_be_read_is_refused_with_its_line(tmp_path, old, new, message):
    journal = Path(shutil.copy(STORED / "run" / "journal.jsonl", tmp_path))
    journal.write_text(journal.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_run(tmp_path)


def test_its_report_is_still_the_runs_own(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    assert main(["report", str(folder)]) == 1
    assert sorted(path.name for path in folder.glob("re*")) == ["report.html", "results.json"]


def test_a_run_with_an_observed_cell_images_and_coverage_gives_the_results_that_it_gave():
    then = json.loads((OBSERVED / "run" / "results.json").read_text())
    run = load_run(OBSERVED / "run")
    now = json.loads(summarise(run).as_json())
    for cell in then["cells"]:
        del cell["models"]["reference"]  # its simulation depends on NumPy's version
    assert [key for key in then if not holds(now[key], then[key])] == []
    assert (now["verdict"], len(now["images"]), len(now["cells"])) == ("fail", 2, 3)
    assert run.coverage.lcov() == (OBSERVED / "run" / "coverage.info").read_text()
    assert load_testbed(OBSERVED / "testbed.yaml").name == "stored"
    assert len(load_plan(str(OBSERVED / "plan.yaml"), {}).cells) == 2


def test_what_was_stored_as_not_tried_has_that_state():
    checks = summarise(load_run(OBSERVED / "run")).checks
    states = {check.name: (m.tried, m.state) for check in checks for m in check.measurements}
    assert (states["transmit"], states["mesh"]) == ((False, "not tried"), (True, "pass"))


def test_another_model_lifts_the_stored_failures_of_its_cells():
    assert summarise(load_run(OBSERVED / "run"), "reference").verdict == "pass"


def test_a_run_from_a_room_gives_its_verdict_cells_control_and_observed_cell():
    then = json.loads((ROOM / "run" / "results.json").read_text())
    summary = summarise(load_run(ROOM / "run"))
    now = json.loads(summary.as_json())
    for cell in then["cells"]:  # these come from a simulation, which depends on NumPy's version
        for key in ("predicted_mean", "predicted_sd", "distance", "reason"):
            del cell[key]
        del cell["models"]["reference"]
    assert [key for key in then if not holds(now[key], then[key])] == []
    assert summary.verdict == "fail"
    assert [(each.id, each.blame) for each in summary.controls] == [("protocol", "firmware")]
    measured, observed = summary.cells
    assert (measured.verdict, measured.observed, observed.verdict) == ("pass", None, "pass")
    assert observed.fitted.alpha == pytest.approx(0.749, abs=0.001)
    assert load_testbed(ROOM / "testbed.yaml").emulator.opaque
    assert load_plan(str(ROOM / "plan.yaml"), {}).trials == 2
