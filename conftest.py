"""In this checkout, `pytest --testbed NAME` runs the acceptance suite, and `pytest` our tests."""

from pathlib import Path

import pytest


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("--testbed") is None:
        # Not a tests/conftest.py, which pytest would load for the acceptance suite too.
        config.pluginmanager.import_plugin("support")
    elif config.args_source != pytest.Config.ArgsSource.ARGS:
        config.args = [str(Path(__file__).parent / "harness" / "desync_hil" / "acceptance")]
