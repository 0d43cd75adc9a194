"""Fixtures and hooks for all of our own tests. The conftest.py above this folder loads it."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import warm_pytest
from needs import need

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_caches(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.getbasetemp()
        if "PYTEST_XDIST_WORKER" in os.environ:
            folder = folder.parent  # which the workers share
        patch.setenv("DESYNC_HIL_CACHE", str(folder / "model-cache"))
        # Hundreds of processes are started, and compiling would be half of their time.
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*programs): skip without these system tools")
    config.addinivalue_line(
        "markers", "slow: takes over two seconds; `make test-quick` leaves it out"
    )


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        need(*marker.args)


def pytest_sessionfinish(session):
    """In CI, a skipped test is a missing tool."""
    terminal = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and terminal and terminal.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@dataclass
class Outcome:
    status: int
    output: str
    folder: Path

    @property
    def results(self):
        return json.loads((self.folder / "results.json").read_text())


class Suite:
    """pytest with the plugin, in a process and a folder of its own, as a user runs it."""

    def __init__(self, folder):
        self.folder = folder
        self.testbed = self.write_testbed("small", nodes=4)

    def write_testbed(self, name, nodes, extra=""):
        motes = "".join(f"  - {{id: {id}}}\n" for id in range(1, nodes + 1))
        path = self.folder / f"{name}.yaml"
        path.write_text(f"emulated: true\n{extra}\nmotes:\n  - {{id: 0, role: base}}\n{motes}")
        return path

    def command(self, *options, tests=None, results="out"):
        if tests:
            (self.folder / "test_mine.py").write_text(tests)
            shutil.rmtree(self.folder / "__pycache__", ignore_errors=True)
        where = ["test_mine.py"] if tests else ["--pyargs", "desync_hil.acceptance"]
        ours = [f"--testbed={self.testbed}", f"--testbed-results={results}"] if self.testbed else []
        return [sys.executable, "-m", "pytest", "-pno:hypothesispytest", *where, *ours, *options]

    def run(self, *options, tests=None, results="out", **popen):
        command = self.command(*options, tests=tests, results=results)
        if self.testbed and not popen:
            return Outcome(*warm_pytest.run(command[3:], self.folder), self.folder / results)
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **popen)
        return Outcome(done.returncode, done.stdout + done.stderr, self.folder / results)

    def cells(self, *options, **keywords):
        """Only the convergence cells of PCO at W = 4 and α = 0.75, unless told otherwise."""
        cells = "--testbed-algorithm=pco", "--testbed-nodes=4", "--testbed-alpha=0.75"
        return self.run("-k", "test_convergence", "--testbed-seed=1", *cells, *options, **keywords)


@pytest.fixture
def suite(tmp_path):
    return Suite(tmp_path)
