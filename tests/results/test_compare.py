import json

import numpy as np
import pytest

from desync_hil.cli import main
from desync_hil.model import ALGORITHMS, Cell, Noise
from desync_hil.model.montecarlo import simulate
from desync_hil.results.compare import FALSE_ALARM, Series, compare, compare_runs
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


def alarms(pool, pairs, trials, slower=lambda cell: 1, wider=1):
    """The share of pairs of runs that are called shifted. `trials` is a range for each run."""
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
    count = sum(compare(*pair, dict.fromkeys(pair[0], Noise())).shifted for pair in nights)
    print(f"{count} of {pairs} called shifted")
    return count / pairs


FEW = range(3, 11)


@pytest.mark.parametrize(
    ("trials", "wider"), [((FEW, FEW), 1), (([3], [3]), 1), (([60], [3]), 1), ((FEW, FEW), 2)]
)
def test_unchanged_runs_are_seldom_called_shifted(pool, trials, wider):
    assert alarms(pool, 1500, trials, wider=wider) <= FALSE_ALARM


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
    assert found[4].comparison.cells[Series(OTHER)].before == pytest.approx(np.mean(earlier))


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
