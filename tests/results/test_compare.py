import json
import re

import numpy as np
import pytest

from desync_hil import Measurement
from desync_hil.cli import main
from desync_hil.model import ALGORITHMS, Cell, Noise
from desync_hil.model.montecarlo import simulate
from desync_hil.results.changes import FALSE_ALARM, Series, compare
from desync_hil.results.compare import Quantity, compare_runs
from stored_runs import StoredRun

CELLS = [
    Cell(algorithm, nodes, alpha, threshold)
    for algorithm in ALGORITHMS
    for nodes in (4, 8)
    for alpha in (0.25, 0.75)
    for threshold in (0.001, 0.02)
]
CELL, OTHER = Cell("pco", 4, 0.25, 0.02), Cell("pco", 4, 0.75, 0.02)


@pytest.fixture(scope="module")
def pool():
    """Trial means from another seed than the model's own."""
    return {cell: simulate(cell, Noise(), 3000, seed=1).mean(axis=1) for cell in CELLS}


def compared(pool, pairs, trials, slower=lambda cell: 1, wider=1):
    """Compare so many pairs of runs. `trials` is a range for each run."""
    rng = np.random.default_rng(0)
    centres = {cell: means.mean() for cell, means in pool.items()}

    def night(counts, factor):
        drawn = {}
        for cell, means in pool.items():
            if cell.threshold == 0.001:  # the two thresholds of a setup get as many trials
                picks = rng.integers(len(means), size=rng.choice(counts))
            widened = centres[cell] + wider * (means[picks] - centres[cell])
            drawn[Series(cell)] = (factor(cell) * widened).tolist()
        return drawn

    nights = ((night(trials[0], lambda _: 1), night(trials[1], slower)) for _ in range(pairs))
    return [compare(*pair, dict.fromkeys(pair[0], Noise())) for pair in nights]


def alarms(pool, pairs, *how, **more):
    """The share of pairs of runs that are called shifted."""
    count = sum(changes.shifted for changes in compared(pool, pairs, *how, **more))
    print(f"{count} of {pairs} called shifted")
    return count / pairs


FEW = range(3, 11)


@pytest.mark.parametrize(
    ("trials", "wider"), [((FEW, FEW), 1), (([3], [3]), 1), (([60], [3]), 1), ((FEW, FEW), 2)]
)
def test_unchanged_runs_are_seldom_called_shifted(pool, trials, wider):
    assert alarms(pool, 1500, trials, wider=wider) <= FALSE_ALARM


@pytest.mark.parametrize(
    ("trials", "truth"),
    [((FEW, FEW), 1), (([1], [1]), 1), (([60], [2]), 1), (([20], [20]), 1), ((FEW, FEW), 1.5)],
)
def test_the_intervals_hold_the_true_ratio_about_95_times_in_100(pool, trials, truth):
    found = compared(pool, 300, trials, lambda cell: truth)

    def share_that_holds(ratios):
        return np.mean([ratio.low <= truth <= ratio.high for ratio in ratios])

    of_cells = share_that_holds(cell.ratio for each in found for cell in each.cells.values())
    together = share_that_holds(each.together for each in found)
    print(f"{of_cells:.1%} for a cell, {together:.1%} for all together")
    assert 0.93 <= of_cells <= 0.97
    assert all(each.together.low < each.together.value < each.together.high for each in found)
    assert 0.93 <= together <= 0.985


def test_a_change_of_the_size_that_could_go_unseen_is_found_about_half_of_the_time(pool):
    unseen = np.mean([changes.unseen_overall for changes in compared(pool, 20, (FEW, FEW))])
    assert 0.3 <= alarms(pool, 200, (FEW, FEW), lambda cell: 1 + unseen) <= 0.7


def test_one_cell_that_doubles_is_found(pool):
    slow = Cell("pco", 8, 0.25, 0.001)
    assert alarms(pool, 200, (FEW, FEW), lambda cell: 2 if cell == slow else 1) >= 0.95


def test_a_small_shift_in_every_cell_is_found(pool):
    assert alarms(pool, 200, (FEW, FEW), lambda cell: 1.3) >= 0.9


def test_trials_that_happen_to_agree_do_not_narrow_the_noise():
    cell = Series(CELL)
    assert not compare({cell: [11.0] * 3}, {cell: [14.0] * 3}, {cell: Noise()}).shifted
    assert compare({cell: [11.0] * 100}, {cell: [14.0] * 100}, {cell: Noise()}).shifted


def nights(parent, factors):
    return [
        StoredRun(parent / f"night {day}", day=day).cell(CELL, slower=factor).cell(OTHER).folder
        for day, factor in enumerate(factors, 1)
    ]


def test_a_shift_is_reported_once_and_becomes_the_baseline(tmp_path):
    folders = nights(tmp_path, [1, 1, 2.5, 2.5, 1])
    found = compare_runs(folders[::-1])
    assert [night.folder for night in found] == folders
    assert [night.comparison.shifted for night in found] == [False, False, True, False, True]
    earlier = [mean for night in found[:4] for mean in night.means[Series(OTHER)]]
    assert found[4].comparison.changes.cells[Series(OTHER)].mean.before == pytest.approx(
        np.mean(earlier)
    )


def test_the_command_sets_runs_side_by_side(tmp_path, capsys):
    folders = list(map(str, nights(tmp_path, [1, 1, 2.5])))
    assert main(["compare", *folders[:2]]) == 0
    assert "No shift" in capsys.readouterr().out
    assert main(["compare", *folders]) == 1
    lines = capsys.readouterr().out.splitlines()
    rows = [line for line in lines if line.count("(10)") == 3]
    assert [row.endswith("SHIFT") for row in rows] == [True, False]
    assert f"{CELL} went from pass to fail." in lines
    assert main(["compare", *folders, "--json"]) == 1
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [cell["change"]["shifted"] for cell in runs[2]["cells"]] == [True, False]


def test_a_baseline_is_kept_whenever_it_began_and_a_faster_build_is_called_so(tmp_path, capsys):
    fast = StoredRun(tmp_path / "fast", day=1, label="mine").cell(CELL, 40, slower=0.54).folder
    same = StoredRun(tmp_path / "same", day=2).cell(CELL, 40).folder
    stock = StoredRun(tmp_path / "stock", day=3).cell(CELL, 30).folder
    words = ["compare", f"--baseline={stock}", *map(str, (stock, same, fast))]
    assert main([*words, f"--output={tmp_path / 'trend.html'}"]) == 1
    text = capsys.readouterr().out
    assert re.search(r"30\+40 +0\.5\d +0\.\d+ to 0\.\d+ .* faster, SHIFT", text)
    assert "mine: image.elf, build 0000abcd, fail, SHIFT" in text
    assert "No shift: run 3 is within noise" in text
    assert "could have gone unseen as noise: 1." in text
    assert main([*words, "--json"]) == 1
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [run["folder"] for run in runs] == list(map(str, (stock, fast, same)))
    for run, truth in zip(runs[1:], (0.54, 1), strict=True):
        change = run["cells"][0]["change"]
        assert change["ratio_low"] < truth < change["ratio_high"]
        assert change["ratio"] == pytest.approx(change["after"] / change["before"])
        assert run["together"]["ratio"] == pytest.approx(change["ratio"], rel=0.01)
    assert main(["compare", f"--baseline={stock}", str(same)]) == 0


def test_what_passed_and_now_fails_is_a_shift_once_even_after_a_spoilt_night(tmp_path, capsys):
    folders = []
    for day, outcome in enumerate(["passed", "error", "failed", "failed"], 1):
        run = StoredRun(tmp_path / str(day), day=day, number=1).cell(OTHER)
        value = 0 if outcome == "passed" else 2
        run.check("noise", Measurement("waits", value, high=1, of_rack=outcome == "error"))
        for test in ("a.py::test_check[noise]", "a.py::test_mine"):
            run.add("test", id=test, outcome=outcome, reason="")
        folders.append(str(run.add("end", exit_status=int(value > 0)).folder))
    assert [main(["compare", *folders[:count]]) for count in (2, 3, 4)] == [0, 1, 0]
    text = capsys.readouterr().out
    assert "SHIFT in the latest run: noise, a.py::test_mine passed before and now fail." in text
    assert "The verdict of the latest run is FAIL." in text


@pytest.mark.parametrize(
    ("changed", "shifted"),
    [
        ({}, []),
        ({"alpha": 0.27}, [Quantity.ALPHA]),
        ({"period": 1.005}, [Quantity.PERIOD]),
        ({"sigma_ms": 0.45}, [Quantity.SIGMA]),
    ],
)
def test_a_measured_cells_fitted_figures_are_followed(tmp_path, changed, shifted):
    def run(day, alpha=0.25, period=1.0, sigma_ms=0.34):
        stored = StoredRun(tmp_path / str(day), day=day)
        moves = [(pull, period + alpha * pull) for pull in np.linspace(0.01, 0.2, 30).tolist()]
        fit = {"moves": moves, "periods": [period] * 16, "sigma_ms": sigma_ms, "heard": [400] * 4}
        for _ in range(3):
            stored.trial(CELL, [11, 12, 12, 13], **fit)
        return stored.outcome(CELL).folder

    comparison = compare_runs([run(1), run(2, **changed)])[1].comparison
    assert len(comparison.figures) == 3
    assert [name for (_, name), change in comparison.figures.items() if change.shifted] == shifted
    assert (comparison.shifted, comparison.changes.shifted) == (bool(shifted), False)


def test_runs_with_no_cell_in_common_are_not_called_unchanged(tmp_path, capsys):
    old = StoredRun(tmp_path / "old").cell(CELL)
    new = StoredRun(tmp_path / "new", day=2, emulated=False).outcome(CELL, "error", "no rack")
    page = tmp_path / "trend.html"
    assert main(["compare", str(old.folder), str(new.folder), f"--output={page}"]) == 3
    for text in (capsys.readouterr().out, page.read_text("utf-8")):
        assert "Nothing to compare" in text
        assert "from EMULATED rack to physical rack" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a"], "two runs or more"),
        (["--baseline=a", "./a"], "two runs or more"),
        (["a", "b/../a"], "given twice"),
        (["a", "c"], "c holds no run"),
        (["a", "b", "--output=b/report.html"], "part of a stored run"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        StoredRun(tmp_path / name)
    assert main(["compare", *words]) == 2
    assert message in capsys.readouterr().err
