import json
import subprocess
import sys

import pytest
from markdown_it import MarkdownIt

from desync_hil.analysis.measurement import Measurement
from desync_hil.cli import main
from desync_hil.model import Cell
from desync_hil.results.folder import claim_folder
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise, write_summary
from stored_runs import MARKUP, StoredRun

CELL = Cell("desync", 4, 0.25, 0.02)  # the closed form is far from what a sound network does


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def finished(tmp_path):
    folder = StoredRun(tmp_path / "run").cell(CELL).folder
    write_summary(summarise(load_run(folder)), folder)
    assert main(["report", str(folder)]) == 0
    assert set(contents(folder)) == {"journal.jsonl", "results.json", "report.html"}
    return folder


def test_another_model_is_judged_beside_the_runs_own_files(finished):
    before = contents(finished)
    assert main(["report", str(finished), "--model=paper"]) == 1
    after = contents(finished)
    assert json.loads(after.pop("results-paper.json"))["verdict"] == "fail"
    assert b"judged again; the run itself used the reference" in after.pop("report-paper.html")
    assert after == before


def test_results_that_the_journal_no_longer_gives_are_kept(finished):
    (finished / "results.json").write_text('{"verdict": "fail"}')
    (finished / "report.html").write_text("as first judged")
    before = contents(finished)
    assert main(["report", str(finished)]) == 0
    assert before.items() < contents(finished).items()
    assert (finished / "report-reference.html").exists()


def test_a_killed_run_gets_a_report_but_no_results_file(tmp_path):
    StoredRun(tmp_path).plan(CELL, "mesh").cell(CELL)
    assert main(["report", str(tmp_path)]) == 3
    assert set(contents(tmp_path)) == {"journal.jsonl", "report.html"}


@pytest.mark.parametrize(("budget", "left"), [(None, "20 min"), (310, "5 min")])
def test_a_run_that_goes_on_says_how_far_it_is(tmp_path, capsys, budget, left):
    run = StoredRun(tmp_path, number=1, emulated=False, budget=budget)
    run.add("selection", tests=["a", "b", "c"]).add(
        "plan", subjects=["mesh"], expected_seconds=1200
    )
    run.add("test", id="a", outcome="passed", reason="")
    _, lock = claim_folder(tmp_path, "bench", resume=True)
    try:
        assert [main(["report", str(tmp_path), how]) for how in ("-v", "--markdown")] == [3, 3]
    finally:
        lock.release()
    text = capsys.readouterr().out + (tmp_path / "report.html").read_text("utf-8")
    assert text.count(f"It is running: 1 of 3 tests are done, and about {left} is left.") == 3
    assert ("killed" in text, "ended before" in text.partition("<nav>")[0]) == (False, False)
    assert main(["report", str(tmp_path)]) == 3
    assert "it was killed" in capsys.readouterr().out


@pytest.mark.parametrize("outdated", [False, True])
def test_a_killed_run_gets_its_coverage(tmp_path, outdated):
    run = StoredRun(tmp_path).plan(CELL)
    run.add("coverage", lines={"a.c": [[0, 4, 1], [4, 8, 3]]}).add("coverage", executed=[4])
    if outdated:
        (tmp_path / "coverage.info").write_text("from the session before")
    before = contents(tmp_path)
    assert main(["report", str(tmp_path), "--markdown"]) == 3
    assert contents(tmp_path) == before
    assert main(["report", str(tmp_path)]) == 3
    lcov = (tmp_path / "coverage.info").read_text()
    assert lcov == "TN:\nSF:a.c\nDA:1,0\nDA:3,1\nLF:2\nLH:1\nend_of_record\n"


def test_json_only_prints(finished, capsys):
    before = contents(finished)
    capsys.readouterr()
    assert main(["report", str(finished), "--json", "--model=paper"]) == 1
    assert json.loads(capsys.readouterr().out)["cells"][0]["predicted_mean"] == 35
    assert contents(finished) == before


@pytest.mark.parametrize("name", ["report.html", "results.json", "journal.jsonl", "../link"])
def test_output_never_replaces_the_runs_own_files(finished, capsys, name):
    (finished.parent / "link").symlink_to(finished / "journal.jsonl")
    before = contents(finished)
    assert main(["report", str(finished), "--model=paper", f"--output={finished / name}"]) == 2
    assert "is part of a stored run" in capsys.readouterr().err
    assert contents(finished) == before


def test_bad_paths_are_named(finished, tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert f"{tmp_path} holds no run" in capsys.readouterr().err
    assert main(["report", str(finished), f"--output={tmp_path / 'no' / 'r.html'}"]) == 2
    assert "r.html: No such file or directory" in capsys.readouterr().err


def test_users_text_stays_text_in_markdown(tmp_path, capsys):
    nasty = f"{MARKUP} [a](b) ```\n```\n# heading </details>"
    stored = StoredRun(tmp_path, nasty, plan=nasty).cell(CELL).outcome("later", "not run", nasty)
    stored.check(nasty, Measurement(nasty, 2, high=1, unit=nasty, detail=nasty))
    assert main(["report", str(tmp_path), "--markdown"]) == 1
    blocks = MarkdownIt().enable("table").parse(capsys.readouterr().out)
    inline = [child for block in blocks for child in block.children or ()]
    assert {each.type for each in inline} == {"text", "code_inline", "strong_open", "strong_close"}
    assert not any("img" in each.content for each in inline if each.type == "text")
    assert not any("img" in each.content for each in blocks if each.type == "html_block")
    assert [each.content for each in inline[:3]] == [
        "FAIL on ",
        nasty.replace("\n", " "),
        " (EMULATED rack)",
    ]
    kinds = [block.type for block in blocks]
    assert [kinds.count(kind) for kind in ("heading_open", "fence", "table_open")] == [1, 1, 1]


@pytest.mark.parametrize("blocked", [False, True])
def test_a_run_ends_with_its_report_and_keeps_its_verdict_without_one(tmp_path, blocked):
    (tmp_path / "test_mine.py").write_text(
        "import os\nfrom desync_hil import Measurement\n"
        "def test_mine(rack):\n"
        "    rack.record('mine', Measurement('volts', 3, high=4))\n"
        f"    if {blocked}: os.mkdir('out/report.html')\n"
    )
    command = [sys.executable, "-m", "pytest", "--testbed=virtual", "--testbed-results=out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads((tmp_path / "out" / "results.json").read_text())["verdict"] == "pass"
    assert ("no report: cannot write" in done.stdout) == blocked
    if not blocked:
        assert "volts" in (tmp_path / "out" / "report.html").read_text("utf-8")
