import csv
import re
import statistics
import subprocess
import sys
import tracemalloc

import matplotlib
import pytest

from checkout import ROOT
from desync_hil.analysis.measurement import Measurement, not_tried
from desync_hil.model import Cell, predict
from desync_hil.results.report import curves
from desync_hil.results.report.markdown import markdown
from desync_hil.results.report.page import write_report
from desync_hil.results.report.phases import HEIGHT, phase_plots
from desync_hil.results.report.published import printed_cycles
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from desync_hil.results.text import summary_lines
from stored_runs import StoredRun

CELLS = [Cell("pco", 4, alpha, 0.02) for alpha in (0.25, 0.55, 0.75)]
CELL = CELLS[0]


@pytest.fixture
def stored(tmp_path):
    return StoredRun(tmp_path)


def page_of(folder):
    run = load_run(folder)
    write_report(folder, run, summarise(run))
    return (folder / "report.html").read_text("utf-8")


def text_of(folder):
    body = page_of(folder).partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]*>", " ", body).split())


def plots_of(folder):
    run = load_run(folder)
    return phase_plots(folder, run, summarise(run))


def test_a_run_with_nothing_in_it_is_not_a_pass(stored):
    assert text_of(stored.folder).startswith("INCOMPLETE on bench Nothing was judged.")
    assert re.findall("<h2>(.*)</h2>", page_of(stored.folder)) == ["This run"]


@pytest.mark.parametrize(("emulated", "said"), [(True, "EMULATED rack."), (False, "Physical rack")])
def test_the_kind_of_rack_is_stated(tmp_path, emulated, said):
    text = text_of(StoredRun(tmp_path, emulated=emulated, firmware=None).folder)
    assert said in text[:300]
    assert ("EMULATED" in text) == emulated


def test_a_killed_run_shows_what_was_not_run(stored):
    stored.plan(*CELLS, "mesh").cell(CELL).trial(CELLS[1], [5, 5, 6, 7])
    with stored.path.open("a") as file:
        file.write('{"type": "trial", "setup": {"algo')
    text = text_of(stored.folder)
    assert text.startswith("INCOMPLETE on bench Cells: 1 passed. Not run: 3.")
    assert f"{CELLS[1]} (trials kept: 1), {CELLS[2]}, mesh" in text
    assert "cut short and left out: 1" in text


def test_errors_and_failures_without_trials_give_their_reasons(stored):
    stored.cell(CELL).cell(CELLS[1]).outcome(CELLS[2], "error", "mote 3 is in quarantine")
    stored.outcome(Cell("pco", 2, 0.5, 0.02), "fail", "it crashed").outcome("mesh", "error", "deaf")
    text = text_of(stored.folder)
    assert "Cells: 2 passed, 1 failed, 1 could not be judged. Checks: 1 could not be" in text
    assert text.index("it crashed") < text.index("in quarantine") < text.index("Convergence")


def test_a_failing_cell_shows_its_worst_trial_and_a_sound_one_its_median(stored):
    for k in ([12, 12, 12, 12], [3, None, 9, None], [19, 19, 19, 19]):
        stored.trial(CELL, k)
    for k in (3, 5, 4):
        stored.trial(CELLS[2], [k] * 4)
    stored.outcome(CELL).outcome(CELLS[2])
    worst, typical = plots_of(stored.folder)
    assert (worst.failing, worst.sample.k, worst.converged_at) == (True, (3, None, 9, None), None)
    assert (typical.failing, typical.sample.k) == (False, (4, 4, 4, 4))
    text = text_of(stored.folder)
    assert "No report from motes 2, 4." in text
    assert "≥ 15.0 ± " in text


def test_phases_are_fractions_of_the_cells_own_period(stored):
    cell = Cell("pco", 4, 0.75, 0.02, period=2.5)
    (plot,) = plots_of(stored.trial(cell, [3, 3, 3, 4]).outcome(cell).folder)
    for mote, path in plot.paths.items():
        first, *moves = map(int, re.findall(r" (-?\d+)h0", path))
        assert first == HEIGHT * (1 - (mote - 0.5) / 4)
        assert moves == [0] * 13


def test_the_workers_journals_are_read_too(stored):
    stored.plan(*CELLS[:2])
    for number, cell in enumerate(CELLS[:2]):
        StoredRun(stored.folder, worker=f"gw{number}").cell(cell, slower=3)
    assert [plot.cell for plot in plots_of(stored.folder)] == CELLS[:2]


def test_each_rack_has_its_own_health(tmp_path):
    second = {
        "name": "second",
        "noise": {"sigma_ms": 0.34, "misfire": 0},
        "motes": [{"id": 1, "role": "spare"}],
    }
    StoredRun(tmp_path, more_testbeds=[second]).add("health", builds=[], motes={1: {"lost": 17}})
    worker = StoredRun(tmp_path, "second", "gw1").add("health", builds=[], motes={1: {"lost": 29}})
    worker.add("event", mote=1, step="quarantine", detail="no answer")
    health = text_of(tmp_path).rpartition("Rack health")[2]
    one, _, other = health.partition("Motes and serial lines of second")
    assert ("1 node 0 17" in one, "quarantine" in one) == (True, False)
    assert ("1 spare 0 29" in other, "mote 1: quarantine : no answer" in other) == (True, True)


def test_figures_have_a_panel_for_each_size_threshold_and_period(stored):
    for cell in (*CELLS, Cell("pco", 2, 0.5, 0.02, 0.5), Cell("pco", 4, 0.25, 0.001)):
        stored.cell(cell)
    with matplotlib.rc_context({"text.usetex": True}):  # the user's settings stay out of it
        page = page_of(stored.folder)
        assert matplotlib.rcParams["text.usetex"]
    assert re.findall(r">(PCO, W[^<]*)</text>", page) == [
        "PCO, W = 2, b = 0.02, T = 0.5 s",
        "PCO, W = 4, b = 0.001",
        "PCO, W = 4, b = 0.02",
    ]
    for label in ("this run", "reference model", "closed form", "paper, meas"):
        assert f">{label}" in page
    assert page_of(stored.folder) == page


def test_correlations_average_the_sizes_as_the_paper_does(stored):
    measured = {0.25: (10, 20), 0.55: (9, 7), 0.75: (2, 4)}
    for alpha, ks in measured.items():
        for nodes, k in zip((2, 4), ks, strict=True):
            cell = Cell("pco", nodes, alpha, 0.02)
            stored.trial(cell, [k] * nodes).outcome(cell)
    (row,) = curves.correlations(summarise(load_run(stored.folder)).cells)
    for model, found in zip(("reference", "paper"), row.here, strict=False):
        means = [
            sum(predict(Cell("pco", w, a, 0.02), model).mean for w in (2, 4)) for a in measured
        ]
        assert found == pytest.approx(statistics.correlation([15, 8, 3], means))
    assert (row.points, row.here[2], row.printed) == (3, None, (0.9989, None))


def test_two_values_of_alpha_give_no_correlation_however_many_cells_have_them(stored):
    for alpha in (0.35, 0.75):
        for nodes in (2, 3, 4):
            stored.cell(Cell("pco", nodes, alpha, 0.02))
    assert "Pearson" not in page_of(stored.folder)


def test_the_papers_values_are_those_of_its_tables():
    with (ROOT / "fixtures" / "paper-tables.csv").open() as file:
        rows = list(csv.DictReader(file))
    measured = {}
    for row in rows:  # Table IV comes last, and so takes precedence
        key = row["algorithm"], float(row["alpha"]), float(row["threshold"])
        assert printed_cycles(*key).theoretical == int(row["model_cycles"])
        if row["table"] == "IV":
            measured[key] = float(row["measured_seconds"]) / float(row["period_s"])
        else:
            measured[key] = 100 - float(row["measured_kbps"]) / 0.086
    assert {key: printed_cycles(*key).measured for key in measured} == pytest.approx(measured)


def test_a_run_with_one_alpha_loads_no_matplotlib(stored):
    stored.cell(CELL)
    code = (
        "import sys, desync_hil.cli as c; c.main(sys.argv[1:]); print('matplotlib' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "report", stored.folder], capture_output=True, check=True
    )
    assert done.stdout.split()[-1] == b"False"
    assert "Typical trial" in (stored.folder / "report.html").read_text("utf-8")


def test_firing_times_are_streamed_and_thinned(tmp_path):
    def peak_and_size(trials):
        stored = StoredRun(tmp_path / str(trials))
        for number in range(trials):
            stored.trial(CELL, [1, 2, number + 1, None], firings=3000)
        page = page_of(stored.outcome(CELL).folder)  # also warms the caches
        tracemalloc.start()
        try:
            page_of(stored.folder)
            return tracemalloc.get_traced_memory()[1], len(page)
        finally:
            tracemalloc.stop()

    (small, _), (large, size) = peak_and_size(3), peak_and_size(30)
    assert large < 1.3 * small
    assert size < 30_000


@pytest.mark.parametrize(("value", "first"), [(1, "convergence"), (2, "checks")])
def test_a_report_leads_with_convergence_unless_a_check_has_failed(stored, value, first):
    stored.cell(CELLS[1])
    page = page_of(stored.cell(CELL).check("lag", Measurement("lag", value, high=1)).folder)
    assert re.search(r'<section id="(checks|convergence)"', page)[1] == first


def test_a_plot_shows_each_cells_trials_and_the_page_only_what_is_drawn(stored):
    page = page_of(stored.cell(CELLS[1], trials=13).cell(Cell("pco", 4, 0.65, 0.02), 17).folder)
    assert (">13</text>" in page, ">17</text>" in page) == (True, True)
    for absent in ("diamonds", "Paper's tables", "Radio links", "≥ marks", "Acceptance checks"):
        assert absent not in page


def summaries_of(folder):
    """As the terminal, a CI job and the page have it."""
    summary = summarise(load_run(folder))
    return "\n".join(summary_lines(summary)), markdown(summary), text_of(folder)


def test_a_mote_that_is_lost_for_good_is_named_until_it_works_again(tmp_path):
    run = StoredRun(tmp_path, number=1).cell(CELL)
    run.add("event", mote=3, step="power cycle", detail="not possible for this mote")
    run.add("event", mote=3, step="quarantine", detail="its port is gone; check its cable")
    run.add("health", builds=[], motes={3: {"messages": 5}}).add("end", exit_status=0)
    for text in summaries_of(tmp_path):
        assert ", with mote 3 in quarantine" in text
        assert "check its cable" in text
        assert ("recovery" in text, "power cycle" in text) == (False, False)
    resumed = StoredRun(tmp_path, number=2).add("health", builds=[], motes={3: {}})
    assert summarise(load_run(tmp_path)).quarantined
    resumed.add("health", builds=[], motes={3: {"messages": 5}})
    assert ", after 1 recovery, " in summaries_of(tmp_path)[0]


def test_a_check_of_which_nothing_was_tried_does_not_read_pass(stored):
    stored.check("extras", not_tried("the LEDs", "the firmware has none"))
    for text in summaries_of(stored.folder):
        assert "not tried" in text
        assert "pass" not in text
