"""The controller's side of pytest-xdist: a rack for each worker, and cells kept together."""

import re
from pathlib import Path
from typing import Any

import pytest
from xdist.scheduler import LoadScopeScheduling  # type: ignore[import-untyped]

from desync_hil.results.run import load_run
from desync_hil.session.collection import expected_time
from desync_hil.session.options import Options

_CELL_ID = re.compile(r"((?:desync|pco)-W\d+-a[\d.e-]+)-b[\d.]+(?:e-\d+)?(-T[\d.]+)?")


class _BySetup(LoadScopeScheduling):  # type: ignore[misc]
    """Cells that differ only in threshold share their trials, so one worker takes them all."""

    def _split_scope(self, nodeid: str) -> str:
        cell = _CELL_ID.search(nodeid)
        return f"{cell[1]}{cell[2] or ''}" if cell else nodeid


class Workers:
    def __init__(self, config: pytest.Config, options: Options, folder: Path, seed: int) -> None:
        self._config = config
        self._options = options
        self._shared = {"folder": str(folder), "seed": seed}
        self._racks: dict[object, int] = {}  # by worker
        self._announced = False

    def pytest_configure_node(self, node: Any) -> None:
        taken = list(self._racks.values())
        self._racks[node] = rack = min(range(len(self._options.racks)), key=taken.count)
        node.workerinput["desync_hil"] = {**self._shared, "rack": rack}

    def pytest_testnodedown(self, node: Any) -> None:
        self._racks.pop(node, None)

    @pytest.hookimpl(tryfirst=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        return _BySetup(config, log)

    def pytest_xdist_node_collection_finished(self) -> None:
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if terminal and not self._announced:
            self._announced = True
            seconds = load_run(Path(str(self._shared["folder"]))).expected_seconds
            terminal.write_line(expected_time(seconds, self._options))
