"""In this checkout, `pytest --testbed NAME` runs the acceptance suite, and `pytest` our tests."""

from pathlib import Path

import pytest


def pytest_configure(config: pytest.Config) -> None:
    has_paths = config.args_source == pytest.Config.ArgsSource.ARGS
    if config.getoption("--testbed") is not None and not has_paths:
        config.args = [str(Path(__file__).parent / "harness" / "desync_hil" / "acceptance")]
