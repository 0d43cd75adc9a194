"""A few of the simulated nights of tools/nights.py, each of which must keep the four rules."""

import subprocess
import sys

import pytest

from checkout import ROOT


@pytest.mark.slow
def test_four_nights_keep_the_four_rules():
    command = [sys.executable, ROOT / "tools" / "nights.py", "--count=4", "--jobs=1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "good firmware: error, then pass" in done.stdout
    assert "wrong firmware" in done.stdout
