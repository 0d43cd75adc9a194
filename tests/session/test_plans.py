import pytest

from desync_hil import Cell, InputError
from desync_hil.checks import CHECKS
from desync_hil.session.plan import load_plan

PLAN = """\
trials: 5
checks: [noise, mesh]
cells:
  - {algorithm: PCO, nodes: [4, 8], alpha: 0.75, threshold: 0.02}
  - {algorithm: pco, nodes: 4, alpha: 0.75, threshold: 0.02, period: [1, 0.5]}
"""


def plan_in(tmp_path, text, encoding="utf-8", **axes):
    path = tmp_path / "night.yaml"
    path.write_bytes(text.encode(encoding))
    return load_plan(str(path), axes)


def test_the_built_in_plans():
    smoke, default, paper = (load_plan(name, {}) for name in ("smoke", "default", "paper"))
    assert {"update-rule-desync", "update-rule-pco"} < set(smoke.checks) < set(default.checks)
    assert default.checks == tuple(CHECKS)
    assert (len(default.cells), len(paper.cells), paper.checks) == (24, 120, ())
    night = load_plan("night", {})
    assert (night.checks, night.cells) == (default.checks, paper.cells)
    assert sorted({cell.alpha for cell in paper.cells}) == [
        0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95,
    ]  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plan_file(tmp_path, encoding):
    plan = plan_in(tmp_path, PLAN.replace("\n", "\r\n"), encoding)
    assert (plan.name, plan.trials, plan.checks) == ("night", 5, ("mesh", "noise"))
    assert plan.cells == (
        Cell("pco", 4, 0.75, 0.02),
        Cell("pco", 8, 0.75, 0.02),
        Cell("pco", 4, 0.75, 0.02, 0.5),
    )


def test_options_replace_the_axes_of_every_grid(tmp_path):
    cells = plan_in(tmp_path, PLAN, nodes=(5,)).cells
    assert cells == (Cell("pco", 5, 0.75, 0.02), Cell("pco", 5, 0.75, 0.02, 0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cells:\n  - alfa: 0.5\n", r"night.yaml:2: .*did you mean 'alpha'"),
        ("cells:\n  nodes: 4\n  alpha: [0.5, 1.5]\n", r"night.yaml:3: .*1.5 is out of range"),
        ("cells:\n  - nodes: []\n", r"night.yaml:2: "),
        ("\ncells: {period: 100}\n", r"night.yaml:2: .*period from .* to 60 s"),
        ("checks: [nosie]\n", r"night.yaml:1: .*did you mean 'noise'"),
        ("trials: 1\ntrials: 2\n", r"night.yaml:2: .*trials"),
        ("format: 2\nnovelty: 1\n", "format 2 is newer than this desync-hil"),
        ("checks: none\ncells: []\n", "neither checks nor cells"),
    ],
)
def test_a_bad_plan_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        plan_in(tmp_path, text)
