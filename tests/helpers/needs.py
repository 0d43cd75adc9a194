"""System tools that some tests run. Without one such a test is skipped, and that fails CI."""

import shutil

import pytest


def need(*programs):
    if missing := [str(program) for program in programs if not shutil.which(program)]:
        pytest.skip(f"needs {', '.join(missing)}; .ci/run lists the packages")
