"""The example's tests flash the program in firmware/, built once a run for each setting."""

import functools
import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """Such as build(ALPHA_PERCENT=35), which returns the image's path."""
    compile_to = runpy.run_path(str(Path(__file__).with_name("build.py")))["build"]
    folder = tmp_path_factory.mktemp("example")

    @functools.cache
    def built(**settings):
        name = "-".join(["main", *(f"{key.lower()}-{value}" for key, value in settings.items())])
        return compile_to(folder / f"{name}.exe", **settings)

    return built


@pytest.fixture(scope="session")
def image(build):
    return build()
