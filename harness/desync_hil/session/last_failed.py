"""On an emulated rack, --last-failed repeats a test with the seed that it failed with."""

from collections.abc import Generator
from typing import Any

import pytest

from desync_hil.plural import plural
from desync_hil.runner.options import Options
from desync_hil.session.blame import uses_rack
from desync_hil.session.pointers import sharing_trials

_KEY = "desync_hil/failures"


class LastFailed:
    """A plugin. pytest's cache keeps the seed of each failed test, the latest failure last."""

    def __init__(self, config: pytest.Config, options: Options) -> None:
        self._config = config
        self._cache: pytest.Cache | None = getattr(config, "cache", None)
        self._failures = self._stored()
        is_wanted = config.getoption("lf", False) and options.emulated
        is_free = options.seed is None and not options.resume
        seeds = [each["seed"] for each in self._failures.values()]
        #: The seed that this run takes over, if any.
        self.seed: int | None = seeds[-1] if seeds and is_wanted and is_free else None
        # A run has one seed, and another one could let a test pass that is not mended.
        self._waiting = {
            id for id, each in self._failures.items() if self.seed not in (None, each["seed"])
        }

    def _stored(self) -> dict[str, Any]:
        stored = self._cache.get(_KEY, {}) if self._cache else {}
        still_failing = self._cache.get("cache/lastfailed", {}) if self._cache else {}
        try:
            return {
                id: {"seed": int(each["seed"]), "with": list(each["with"])}
                for id, each in stored.items()
                if id in still_failing
            }
        except (AttributeError, LookupError, TypeError, ValueError):
            return {}

    def pytest_sessionstart(self) -> None:
        """A cell repeats only beside those that shared its trials, so pytest is to select them."""
        selector: Any = self._config.pluginmanager.get_plugin("lfplugin")
        repeated = [each for each in self._failures.values() if each["seed"] == self.seed]
        for id in {id for each in repeated for id in each["with"]}:
            report = pytest.TestReport(id, ("", None, ""), {}, "failed", None, "call")
            selector.pytest_runtest_logreport(report)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        yield
        if waiting := [item for item in items if item.nodeid in self._waiting]:
            items[:] = [item for item in items if item not in waiting]
            self._config.hook.pytest_deselected(items=waiting)

    def pytest_report_header(self) -> list[str]:
        if self.seed is None:
            return []
        line = f"--last-failed takes the seed that failed, {self.seed}"
        if self._waiting:
            line += f", and leaves {plural(len(self._waiting), 'test')} that failed with another"
        return [line]

    def note(self, item: pytest.Item, report: pytest.TestReport, seed: int) -> None:
        """It goes with the report, as this may be a worker."""
        if report.failed and uses_rack(item):
            failure = {"seed": seed, "with": [each.nodeid for each in sharing_trials(item)]}
            report.desync_hil_failure = failure  # type: ignore[attr-defined]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        failure = getattr(report, "desync_hil_failure", None)
        if failure and self._cache and not hasattr(self._config, "workerinput"):
            self._failures.pop(report.nodeid, None)
            self._failures[report.nodeid] = failure
            self._cache.set(_KEY, self._failures)
