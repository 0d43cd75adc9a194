"""The pytest hooks of a run with --testbed."""

import contextlib
import functools
import secrets
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from desync_hil.errors import DesyncHilError, FatalRackError, FirmwareError, NotRun
from desync_hil.experiment.setup import Setup
from desync_hil.model import Cell, forecast
from desync_hil.rack.opening import open_hardware
from desync_hil.results.folder import claim_folder
from desync_hil.results.journal import Record, journals
from desync_hil.results.recorder import Recorder
from desync_hil.results.run import Run, Subject, load_run
from desync_hil.results.summary import summarise, write_summary
from desync_hil.results.text import duration, summary_lines
from desync_hil.session import cost, header
from desync_hil.session.bench import Bench
from desync_hil.session.observer import TestObserver, limit_time
from desync_hil.session.options import Options
from desync_hil.session.plan import load_plan


def subject_of(item: pytest.Item) -> Subject | None:
    """The cell or check that a test is parametrized with."""
    params = item.callspec.params if hasattr(item, "callspec") else {}
    found: Subject | None = params.get("testbed_check", params.get("testbed_cell"))
    return found


class RackSession:
    def __init__(self, config: pytest.Config, options: Options) -> None:
        self.options = options
        self._config = config
        self._cleanup = contextlib.ExitStack()
        self._summary: Record | None = None
        self._trouble: str | None = None
        self._observer = TestObserver(config, options.wait)
        config.pluginmanager.register(self._observer)
        config.add_cleanup(self._cleanup.close)

        self._folder: Path | None = None
        self._earlier = Run()
        self._seed = secrets.randbelow(10**9) if options.seed is None else options.seed
        self._subjects: list[Subject] = []
        self.bench: Bench | None = None
        if not (config.getoption("collectonly") or config.getoption("help", False)):
            self._start()

    def _start(self) -> None:
        options = self.options
        self._folder, lock = claim_folder(options.results, options.testbed.name, options.resume)
        self._cleanup.callback(lock.release)
        if options.resume and any(path.stat().st_size for path in journals(self._folder)):
            self._earlier = load_run(self._folder)
            self._seed = self._earlier.header["seed"] if options.seed is None else options.seed
            header.check_resumable(self._earlier.header, header.describe(options, self._seed))
        self._recorder = recorder = Recorder(self._folder, None, self._earlier.rack_seconds)
        recorder.session(header.describe(options, self._seed))
        self._observer.rack_seconds = lambda: recorder.rack_seconds()
        opener = functools.partial(
            open_hardware,
            options.testbed,
            emulate=options.emulate,
            seed=self._seed,
            wait=options.wait,
        )
        self.bench = Bench(options, self._seed, self._earlier, recorder, self._observer, opener)

    def pytest_report_header(self) -> list[str]:
        options, image = self.options, self.options.image
        kind = "EMULATED" if options.emulated else "physical"
        firmware = f"{image.name}, build {image.build_id:08x}" if image else "as on the motes"
        return [
            f"testbed: {options.testbed.name} ({kind}), {len(options.testbed.nodes)} nodes; "
            f"plan {options.plan.name}; {options.model} model; seed {self._seed}",
            f"firmware: {firmware}",
        ]

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        # For a plan with no cells, or no checks, pytest makes one test with a placeholder.
        items[:] = [item for item in items if isinstance(subject_of(item), Subject | None)]
        yield  # -k, -m and --lf have had their say
        options = self.options
        self._subjects = list(dict.fromkeys(filter(None, map(subject_of, items))))
        cells = [subject for subject in self._subjects if isinstance(subject, Cell)]
        try:
            for cell in cells:
                forecast(cell, options.noise)
            if self.bench:
                self.bench._planned = cells
                self._recorder.plan(self._subjects)
        except DesyncHilError as error:
            raise pytest.UsageError(str(error)) from None
        for item in items:
            if "rack" in getattr(item, "fixturenames", ()):
                subject = subject_of(item)
                seconds = cost.longest_seconds(subject, options, cells) if subject else 0
                limit_time(item, seconds, options.wait)
        if options.budget is not None:
            self._cheapest_first(items, cells)
        self._observer.expected_seconds = cost.expected_seconds(self._subjects, options)

    def _cheapest_first(self, items: list[pytest.Item], cells: list[Cell]) -> None:
        """Every cell gives one verdict, so the quickest tell most for their rack time."""

        @functools.cache
        def seconds(setup: Setup) -> float:
            return cost.expected_seconds([c for c in cells if Setup.of(c) == setup], self.options)

        def rank(item: pytest.Item) -> float:
            subject = subject_of(item)
            return seconds(Setup.of(subject)) if isinstance(subject, Cell) else 0

        items.sort(key=rank)

    def pytest_report_collectionfinish(self) -> list[str]:
        if not self._subjects:
            return []
        line = f"expected rack time: {duration(self._observer.expected_seconds)}"
        if self.options.plan.name == "default":
            smoke = load_plan("smoke", {})
            seconds = cost.expected_seconds([*smoke.checks, *smoke.cells], self.options)
            line += f" (--testbed-plan smoke: {duration(seconds)})"
        return [line]

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo else None
        subject = subject_of(item)
        if not report.failed:
            return report
        if not isinstance(error, DesyncHilError):
            # A time limit, say. The bench has recorded whatever it raised itself.
            if subject and self.bench and not isinstance(error, AssertionError):
                with contextlib.suppress(FatalRackError):
                    self._recorder.outcome(subject, "error", f"cut short: {error!r}")
            return report
        if isinstance(error, NotRun):
            report.outcome = "skipped"
            report.longrepr = (str(item.path), (item.location[1] or 0) + 1, f"not run: {error}")
            return report
        if not self._config.getoption("fulltrace", False):
            report.longrepr = str(error)
        # pytest and JUnit tell a failure from an error only by the phase that it came in.
        if report.when != "teardown":
            report.when = "call" if isinstance(error, FirmwareError) else "setup"
        if isinstance(error, FatalRackError):
            item.session.shouldfail = "stopping, as no test can use the rack"
            self._trouble = str(error)
        return report

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if not (self.bench and self._folder):
            return
        try:
            self.bench._close()
            if self._trouble:
                reached = load_run(self._folder).outcomes
                for subject in (each for each in self._subjects if each not in reached):
                    self._recorder.outcome(subject, "error", "the run stopped at an earlier error")
            self._recorder.close()
            self._summary = summarise(load_run(self._folder))
            write_summary(self._summary, self._folder)
        except FatalRackError as error:
            self._trouble, self._summary = str(error), None
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if not self._folder:
            return
        terminalreporter.section("desync-hil")
        if self._summary is None:
            terminalreporter.write_line(self._trouble or "no results")
        elif not self._trouble:
            for line in summary_lines(self._summary):
                terminalreporter.write_line(line)
        terminalreporter.write_line(f"results: {self._folder}")
