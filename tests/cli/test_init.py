"""desync-hil init and --version."""

import importlib.metadata
import re
import subprocess
import sys

import pytest
import yaml

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.testbed import load_testbed
from own_firmware import build_example

WORKFLOW = ".github/workflows/nightly.yml"
OWN = "test_own_image.py"
FILES = ["test_acceptance.py", "test_example.py", "testbeds/lab1.yaml", WORKFLOW, OWN]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def test_the_folder_holds_the_acceptance_suite_and_an_example_that_passes(tmp_path):
    def tests_in(*files):
        return [line for file in files for line in re.findall(r"def (test_\w+)", file.read_text())]

    assert main(["init", str(tmp_path)]) == 0
    assert sorted(contents(tmp_path)) == sorted(FILES)
    assert load_testbed(tmp_path / FILES[2]) == load_testbed(ROOT / FILES[2])
    shipped = sorted((ROOT / "harness/desync_hil/acceptance").glob("*.py"))
    assert tests_in(tmp_path / FILES[0]) == tests_in(*shipped)
    options = "--testbed=lab1", "--testbed-emulate", "--testbed-seed=1", "-k", "lags"
    command = [sys.executable, "-m", "pytest", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "1 passed" in done.stdout) == (0, True), done.stdout + done.stderr


@pytest.mark.slow
def test_the_example_for_a_labs_own_image_passes_once_it_is_uncommented(suite):
    assert main(["init", str(suite.folder)]) == 0
    suite.testbed = suite.write_testbed("eight", nodes=8)
    build_example(suite.folder / "build" / "main.exe")
    tests = re.sub(r"(?m)^# ?", "", (suite.folder / OWN).read_text())
    outcome = suite.run("--testbed-seed=1", tests=tests)
    assert [cell["verdict"] for cell in outcome.results["cells"]] == ["pass"], outcome.output


def test_nothing_is_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "test_example.py").write_text("mine")
    (tmp_path / "test_acceptance.py").symlink_to("elsewhere.py")
    (tmp_path / "testbeds").mkdir()
    (tmp_path / "testbeds/lab1.yml").write_text("mine too")  # a lab1.yaml would clash with it
    before = contents(tmp_path)
    assert main(["init"]) == 0
    after = contents(tmp_path)
    assert after.pop(WORKFLOW)
    assert after.pop(OWN)
    assert after == before
    assert capsys.readouterr().out.count("kept ") == 3


def test_a_file_in_the_way_is_named(tmp_path, capsys):
    (tmp_path / "testbeds").touch()
    assert main(["init", str(tmp_path)]) == 2
    assert f"cannot write {tmp_path}/testbeds/lab1.yaml" in capsys.readouterr().err


@pytest.mark.parametrize("whose", ["ours", "a lab's"])
def test_no_step_of_a_workflow_asks_for_more_time_than_github_allows(tmp_path, whose):
    main(["init", str(tmp_path)])
    workflow = yaml.safe_load(((ROOT if whose == "ours" else tmp_path) / WORKFLOW).read_text())
    (job,) = workflow["jobs"].values()
    assert max(step.get("timeout-minutes", 0) for step in job["steps"]) <= 360


def test_the_version_is_the_installed_one(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"desync-hil {importlib.metadata.version('desync-hil')}\n"


@pytest.mark.parametrize("path", [WORKFLOW, "harness/desync_hil/cli/lab/nightly.yml"])
def test_a_workflow_cancels_no_waiting_run_and_needs_no_node_20(path):
    first_with_node_24 = {"actions/checkout": 5, "actions/upload-artifact": 6}
    workflow = yaml.safe_load((ROOT / path).read_text())
    (job,) = workflow["jobs"].values()
    versions = dict(step["uses"].split("@v") for step in job["steps"] if "uses" in step)
    assert [name for name in versions if int(versions[name]) < first_with_node_24[name]] == []
    assert workflow["concurrency"]["queue"] == "max"
