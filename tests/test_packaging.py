"""Installed outside the checkout, the package stands alone."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from checkout import ROOT
from desync_hil.rack.firmware import shipped_image

pytestmark = pytest.mark.needs("git")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The files that git tracks, as they are now."""
    copy = tmp_path_factory.mktemp("repository")
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    return copy


@pytest.mark.slow
def test_the_acceptance_suite_passes_when_installed(repository, tmp_path, monkeypatch):
    (programs := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(programs))  # so there is no C compiler but the one from pip
    # This builds the source distribution, and then the wheel from that.
    build = [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, repository]
    subprocess.run(build, check=True, capture_output=True)
    (source,) = tmp_path.glob("*-py3-none-*.whl")
    site = tmp_path / "site"
    install = ["pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "-t", site]
    subprocess.run([sys.executable, "-m", *install, source], check=True, capture_output=True)

    work = tmp_path / "work"
    work.mkdir()
    (work / "conftest.py").write_text(
        "import desync_hil\n"
        "def pytest_report_header(): return f'imported from {desync_hil.__file__}'\n"
    )
    options = ["--testbed", "virtual", "--testbed-seed=1", "-k", "protocol or pco-W4-a0.75"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--pyargs", "desync_hil.acceptance", "-v", *options],
        cwd=work,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert "3 passed" in done.stdout, done.stdout + done.stderr
    assert f"imported from {site}" in done.stdout
    (results,) = work.glob("testbed-results/virtual-*/results.json")
    assert json.loads(results.read_text())["firmware"]["sha256"] == shipped_image().sha256
    assert (results.parent / "report.html").exists()
