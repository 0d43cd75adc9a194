"""The life of a run with --testbed: its folder, its bench and its summary."""

import functools
import secrets
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from desync_hil.errors import DesyncHilError, FatalRackError
from desync_hil.model import Cell
from desync_hil.rack.opening import open_hardware
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.results.folder import claim_folder
from desync_hil.results.journal import Record, has_session, journals
from desync_hil.results.recorder import Recorder
from desync_hil.results.report import finish_report
from desync_hil.results.run import Run, Subject, load_run
from desync_hil.results.summary import summarise, write_summary
from desync_hil.results.text import summary_lines
from desync_hil.session import header
from desync_hil.session.bench import Bench
from desync_hil.session.blame import assign_blame
from desync_hil.session.collection import Collection
from desync_hil.session.observer import TestObserver
from desync_hil.session.options import Options


class RackSession:
    """Under pytest-xdist there is one in the controller, and one in each worker."""

    def __init__(self, config: pytest.Config, options: Options) -> None:
        self.options = options
        self.bench: Bench | None = None
        self._config = config
        self._worker: dict[str, Any] | None = getattr(config, "workerinput", None)
        self._folder: Path | None = None
        self._earlier = Run()
        self._seed = secrets.randbelow(10**9) if options.seed is None else options.seed
        self._subjects: list[Subject] = []
        self._summary: Record | None = None
        self._trouble: str | None = None
        self._report: str | None = None
        self._observer = TestObserver(config, options.wait)
        config.pluginmanager.register(self._observer)
        config.pluginmanager.register(Collection(options, self._planned))
        if self._worker:
            self._join(**self._worker["desync_hil"])
        elif not (config.getoption("collectonly") or config.getoption("help", False)):
            self._lead()

    def _lead(self) -> None:
        options, config = self.options, self._config
        self._folder, lock = claim_folder(options.results, options.name, options.resume)
        config.add_cleanup(lock.release)
        if options.resume and any(map(has_session, journals(self._folder))):
            self._earlier = load_run(self._folder)
            self._seed = self._earlier.header["seed"] if options.seed is None else options.seed
            header.check_resumable(self._earlier.header, header.describe(options, self._seed))
        self._open(self._folder, None)
        if options.workers:
            from desync_hil.session.workers import Workers

            config.pluginmanager.register(Workers(config, options, self._folder, self._seed))

    def _join(self, folder: str, seed: int, rack: int) -> None:
        assert self._worker
        self._folder, self._seed = Path(folder), seed
        self.options = replace(self.options, racks=(self.options.racks[rack],))
        self._earlier = load_run(self._folder)  # also what a worker that crashed has left
        self._open(self._folder, self._worker["workerid"])

    def _open(self, folder: Path, worker: str | None) -> None:
        options = self.options
        self._recorder = recorder = Recorder(folder, worker, self._earlier.rack_seconds)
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

    def _planned(self, subjects: list[Subject], seconds: float) -> None:
        self._subjects, self._observer.expected_seconds = subjects, seconds
        if self.bench:
            self.bench._planned = [subject for subject in subjects if isinstance(subject, Cell)]
            self._recorder.plan(subjects, seconds)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        with interrupt_on_termination():
            return (yield)

    def pytest_report_header(self) -> list[str]:
        options, image = self.options, self.options.image
        kind = "EMULATED" if options.emulated else "physical"
        nodes = " + ".join(str(len(rack.nodes)) for rack in options.racks)
        firmware = f"{image.name}, build {image.build_id:08x}" if image else "as on the motes"
        return [
            f"testbed: {options.name} ({kind}), {nodes} nodes; "
            f"plan {options.plan.name}; {options.model} model; seed {self._seed}",
            f"firmware: {firmware}",
        ]

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        """JUnit, too, says what was tested and on what."""
        options = self.options
        if "rack" in getattr(item, "fixturenames", ()):
            item.user_properties += [
                ("testbed", options.name),
                ("emulated", options.emulated),
                ("firmware sha256", options.image.sha256 if options.image else "as on the motes"),
                ("seed", self._seed),
            ]

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo and report.failed else None
        if isinstance(error, DesyncHilError):
            assign_blame(item, report, error)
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
            if self._worker:
                return
            run = load_run(self._folder)
            self._summary = summarise(run)
            write_summary(self._summary, self._folder)
            self._report = finish_report(self._folder, run, self._summary)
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
        if self._report:
            terminalreporter.write_line(self._report)
        terminalreporter.write_line(f"results: {self._folder}")
