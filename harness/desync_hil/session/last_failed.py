"""On an emulated rack, --lf, --ff and --sw repeat a test with the seed that it failed with.

A run has one seed, which is that of the latest failure among the tests that it selects. A test
that failed with another seed runs too. If it passes, that does not show that it is mended, so the
run says so, and pytest goes on listing it as failed.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import pytest

from desync_hil.escape import escape
from desync_hil.runner.options import Options
from desync_hil.session.blame import uses_rack
from desync_hil.session.repeat import sharing_trials

_KEY = "desync_hil/failures"


class _Failure(NamedTuple):
    seed: int
    sharers: list[str]  # the tests whose cells shared its trials


class LastFailed:
    """The plugin that keeps each failed test's seed in pytest's cache, the latest failure last."""

    def __init__(self, config: pytest.Config, options: Options) -> None:
        self._config = config
        self._cache: pytest.Cache | None = getattr(config, "cache", None)
        self._is_worker = hasattr(config, "workerinput")
        self._failures = self._stored()
        is_wanted = any(config.getoption(name, False) for name in ("lf", "failedfirst", "stepwise"))
        is_free = options.emulated and options.seed is None and not options.resume
        #: Whether the seed cannot be known before the tests are collected.
        self.may_choose_seed = is_wanted and is_free and bool(self._failures)
        self._seed: int | None = None
        self._other_seeds: dict[str, int] = {}  # of the selected tests that cannot have their own
        self._unproven: list[str] = []  # those of them that have passed

    def _stored(self) -> dict[str, _Failure]:
        stored = self._cache.get(_KEY, {}) if self._cache else {}
        still_failing = self._cache.get("cache/lastfailed", {}) if self._cache else {}
        try:
            return {
                id: _Failure(int(each["seed"]), list(each["with"]))
                for id, each in stored.items()
                if id in still_failing
            }
        except (AttributeError, LookupError, TypeError, ValueError):
            return {}

    def pytest_sessionstart(self) -> None:
        """Have pytest also select the tests that shared a failed cell's trials, as the cell repeats
        only beside them.
        """
        if self.may_choose_seed:
            for failure in self._failures.values():
                self._list_as_failed(failure.sharers)

    def _list_as_failed(self, ids: list[str]) -> None:
        selector: Any = self._config.pluginmanager.get_plugin("lfplugin")
        for id in ids:
            report = pytest.TestReport(id, ("", None, ""), {}, "failed", None, "call")
            selector.pytest_runtest_logreport(report)

    def choose_seed(self, selected: Collection[str]) -> int | None:
        """Return the seed for a run of these tests, or None if any will do.

        xdist's controller and its workers each come to the same one.
        """
        if self.may_choose_seed and self._seed is None:
            seeds = {id: each.seed for id, each in self._failures.items() if id in selected}
            self._seed = next(reversed(seeds.values()), None)
            self._other_seeds = {id: seed for id, seed in seeds.items() if seed != self._seed}
        return self._seed

    def note(self, item: pytest.Item, report: pytest.TestReport, seed: int) -> None:
        """Put a failed test's seed on its report, which takes it from a worker to the
        controller.
        """
        if report.failed and uses_rack(item):
            failure = {"seed": seed, "with": [each.nodeid for each in sharing_trials(item)]}
            report.desync_hil_failure = failure  # type: ignore[attr-defined]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        failure = getattr(report, "desync_hil_failure", None)
        if failure:
            self._failures.pop(report.nodeid, None)
            self._failures[report.nodeid] = _Failure(failure["seed"], failure["with"])
        elif report.when == "call" and report.passed and report.nodeid in self._other_seeds:
            self._unproven.append(report.nodeid)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        """Write the failures to the cache. That is done only now, so that a worker that is
        restarted finds the cache as it was.
        """
        if self._cache and self._failures and not self._is_worker:
            self._list_as_failed(self._unproven)
            stored = {
                id: {"seed": each.seed, "with": each.sharers} for id, each in self._failures.items()
            }
            self._cache.set(_KEY, stored)

    def summary_lines(self) -> list[str]:
        if self._seed is None:
            return []
        lines = [f"the run has taken the seed of the latest failure, {self._seed}"]
        for id, seed in self._other_seeds.items():
            line = f"{id} could not have the seed that it failed with, {seed}"
            if id in self._unproven:
                line += ", so its pass proves little, and --last-failed will run it again"
            lines.append(escape(line))
        return lines
