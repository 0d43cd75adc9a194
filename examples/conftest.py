"""The example's tests flash the program in firmware/, built once a run."""

import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    build = runpy.run_path(str(Path(__file__).with_name("build.py")))["build"]
    return build(tmp_path_factory.mktemp("example") / "main.exe")
