"""The controller's side of pytest-xdist: a rack for each worker, and cells kept together."""

import functools
import os
import re
import threading
from collections.abc import Callable
from typing import Any

import pytest
from xdist.scheduler import LoadScopeScheduling  # type: ignore[import-untyped]

from desync_hil.model import ALGORITHMS
from desync_hil.results.recorder import Recorder
from desync_hil.runner.options import Options

_CELL_ID = re.compile(rf"((?:{'|'.join(ALGORITHMS)})-W\d+-a[\d.e-]+)-b[\d.]+(?:e-\d+)?(-T[\d.]+)?")


class _BySetup(LoadScopeScheduling):  # type: ignore[misc]
    """Gives all the cells of one setup to one worker, as they share their trials."""

    def _split_scope(self, nodeid: str) -> str:
        cell = _CELL_ID.search(nodeid)
        return f"{cell[1]}{cell[2] or ''}" if cell else nodeid


class Workers:
    """The controller's plugin, which has a channel to each worker.

    Over it, a worker sends the lines that announce the run once it has collected. Before its first
    rack test it sends None, and is told the run's folder and session, or None if there is no run.
    """

    def __init__(
        self,
        config: pytest.Config,
        options: Options,
        seed: int,
        begin_run: Callable[[], Recorder | None],
    ) -> None:
        self._config = config
        self._options = options
        self._seed = seed
        self._begin_run = begin_run
        self._lock = threading.Lock()  # each channel is served in a thread of its own
        self._racks: dict[object, int] = {}  # by worker
        self._announcement: list[str] = []
        self._announced = False

    def pytest_configure_node(self, node: Any) -> None:
        taken = list(self._racks.values())
        self._racks[node] = rack = min(range(len(self._options.racks)), key=taken.count)
        channel = node.gateway.newchannel()
        channel.setcallback(functools.partial(self._serve, channel))
        node.workerinput["desync_hil"] = {"seed": self._seed, "rack": rack, "channel": channel}

    def _serve(self, channel: Any, announcement: list[str] | None) -> None:
        if announcement is not None:
            self._announcement = announcement
            return
        answer = None
        try:
            with self._lock:
                if recorder := self._begin_run():
                    answer = os.fsencode(recorder.folder), recorder.session
        finally:
            channel.send(answer)

    def pytest_testnodedown(self, node: Any) -> None:
        self._racks.pop(node, None)

    @pytest.hookimpl(tryfirst=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        """Share out the tests by setup, unless the user has chosen another of xdist's ways."""
        return _BySetup(config, log) if config.getoption("dist") == "load" else None

    def pytest_xdist_node_collection_finished(self) -> None:
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if terminal and self._announcement and not self._announced:
            self._announced = True
            terminal.write_line("\n".join(self._announcement))
