"""The life of a run with --testbed. It begins with the first test that asks for the rack."""

import contextlib
import os
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from desync_hil.api.rack import Rack
from desync_hil.errors import CannotWrite, ChangedImage, DesyncHilError, FatalRackError
from desync_hil.escape import escape
from desync_hil.model import Cell
from desync_hil.rack.signals import interrupt_on_termination
from desync_hil.results import run_problems, wording
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import EndRecord, PytestOutcome, StartRecord, Status, TestRecord
from desync_hil.results.run import load_run
from desync_hil.results.summary import Summary
from desync_hil.results.text import summary_lines, verdict_line
from desync_hil.runner.connection import Connection
from desync_hil.runner.context import Context
from desync_hil.runner.options import Options
from desync_hil.runner.perform import Runner
from desync_hil.session import folder, header, printed
from desync_hil.session.blame import (
    BlameReporter,
    assign_blame,
    causes_in,
    counts_as,
    stands,
    uses_rack,
)
from desync_hil.session.collection import Collection
from desync_hil.session.last_failed import LastFailed
from desync_hil.session.outcomes import Outcomes, is_by_model, reason_of
from desync_hil.session.pointers import Pointers
from desync_hil.session.progress import Progress
from desync_hil.session.running_test import RunningTest
from desync_hil.session.thread_timeout import ThreadTimeout

_ENDED_IN_ORDER = pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED
_NOTHING_RAN = "no rack test ran, so no results were written"
_NO_MEMORY = "too little memory is left to judge the run; `desync-hil report` can do so later"
_HOW_TO_START = "`desync-hil init` writes the acceptance suite and an example test into this folder"


class RackSession:
    """The plugin of one process. Under pytest-xdist, the controller and each worker have one."""

    def __init__(self, config: pytest.Config, options: Options) -> None:
        self.options = options
        self._config = config
        self._worker: dict[str, Any] | None = getattr(config, "workerinput", None)
        self._seed = options.seed or 0
        self._session: pytest.Session | None = None
        self._recorder: Recorder | None = None
        self._runner: Runner | None = None
        self._rack: Rack | None = None
        self._pointers: Pointers | None = None
        self._refusal: DesyncHilError | None = None  # why the run could not begin or be resumed
        self._unwritten: str | None = None  # why a test could not store its results
        self._trouble: str | None = None  # why it could not go on
        self._is_stuck = False  # whether another thread has to end the session
        self._summary: Summary | None = None
        self._report: str | None = None
        self._progress = Progress(config)
        self._running_test = RunningTest(config, options.wait, self._progress.show)
        self._collection = Collection(options)
        self._outcomes = Outcomes()
        for plugin in (self._progress, self._running_test, self._collection, self._outcomes):
            config.pluginmanager.register(plugin)
        config.pluginmanager.register(BlameReporter(config))
        self._last_failed = LastFailed(config, options)
        config.pluginmanager.register(self._last_failed)
        self._testbed: str = config.getoption("--testbed")  # as the user has named it
        if config.pluginmanager.has_plugin("timeout"):
            config.pluginmanager.register(ThreadTimeout(self._abandon))
        if self._worker:
            given = self._worker["desync_hil"]
            self._seed = given["seed"]
            self.options = replace(options, racks=(options.racks[given["rack"]],))
            if len(options.racks) > 1:
                self._testbed = self._testbed.split(",")[given["rack"]]

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self, session: pytest.Session) -> None:
        self._session, config = session, self._config
        if self._worker:
            return
        only_shows = any(map(config.getoption, ("collectonly", "setuponly", "showfixtures")))
        options = replace(self.options, resume=False) if only_shows else self.options
        try:
            self._seed = folder.choose_seed(options)
        except DesyncHilError as error:
            raise pytest.UsageError(str(error)) from None
        if options.workers:
            from desync_hil.session.workers import Workers

            config.pluginmanager.register(Workers(config, options, self._seed, self._begin_run))

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._take_seed_of_failure({item.nodeid for item in session.items})
        self._progress.expected_seconds = self._collection.seconds
        if self._worker:
            self._worker["desync_hil"]["channel"].send(
                self._collection.pytest_report_collectionfinish()
            )

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_xdist_node_collection_finished(self, ids: list[str]) -> None:
        self._take_seed_of_failure(set(ids))

    def _take_seed_of_failure(self, selected: set[str]) -> None:
        seed = self._last_failed.choose_seed(selected)
        if seed is not None:
            self._seed = seed

    def open_rack(self) -> Rack:
        self._rack = self._rack or self._make_rack()
        return self._rack

    def _make_rack(self) -> Rack:
        if self._config.getoption("setuponly"):
            pytest.skip("--setup-only leaves the rack alone")
        recorder = self._join_run() if self._worker else self._begin_run()
        if recorder is None:
            pytest.exit("the run cannot begin")
        subjects, options = self._collection.subjects, self.options
        recorder.plan(subjects, self._collection.seconds)
        self._pointers = Pointers(options, self._testbed, self._seed, recorder, self._running_test)
        self._pointers.begin()
        recorder.write(StartRecord(test=self._running_test.id))
        self._progress.rack_seconds = lambda: recorder.rack_seconds()
        connection = Connection(options, self._seed, recorder, self._running_test.progress)
        cells = [subject for subject in subjects if isinstance(subject, Cell)]
        self._runner = Runner(Context(options, recorder, connection, self._running_test), cells)
        return Rack(self._runner)

    def _begin_run(self) -> Recorder | None:
        if not (self._recorder or self._refusal):
            try:
                self._recorder = folder.begin_run(self._config, self.options, self._seed)
                self._outcomes.attach(self._recorder)
            except DesyncHilError as error:
                self._refusal = error
        return None if self._refusal else self._recorder

    def _join_run(self) -> Recorder | None:
        assert self._worker
        if not self._recorder:
            channel = self._worker["desync_hil"]["channel"]
            channel.send(None)
            if answer := channel.receive():
                path, number = Path(os.fsdecode(answer[0])), answer[1]
                described = header.describe(self.options, self._seed, number)
                self._recorder = Recorder(path, self._worker["workerid"], load_run(path), described)
        return self._recorder

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        try:
            with interrupt_on_termination():
                return (yield)
        finally:
            if isinstance(self._refusal, CannotWrite):  # the same command may work later
                pytest.exit(str(self._refusal), pytest.ExitCode.TESTS_FAILED)
            if self._refusal:
                raise pytest.UsageError(str(self._refusal)) from None

    def pytest_report_header(self) -> list[str]:
        options, image = self.options, self.options.image
        kind = wording.rack_kind(options.emulated, options.is_stand_in)
        nodes = " + ".join(str(len(rack.nodes)) for rack in options.racks)
        firmware = f"{image.name}, build {image.build_id:08x}" if image else "as on the motes"
        seed = str(self._seed)
        if self._last_failed.may_choose_seed:
            seed = f"of the latest failure that is selected, or else {seed}"
        return [
            escape(f"testbed: {options.name} ({kind}), {nodes} nodes; plan {options.plan.name}; ")
            + f"{options.model} model; seed {seed}",
            escape(f"firmware, unless a test flashes its own: {firmware}"),
        ]

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        """Note for JUnit what a rack test runs on, and record that it starts."""
        options, note = self.options, self._running_test.note
        if uses_rack(item):
            note("testbed", options.name)
            note("emulated", options.emulated)
            if options.is_stand_in:
                note("stand-in", True)
            note("firmware sha256", options.image.sha256 if options.image else "as on the motes")
            note("seed", self._seed)
            if self._pointers and self._recorder:
                self._pointers.begin()
                with contextlib.suppress(FatalRackError):  # the test's own records will say so
                    self._recorder.write(StartRecord(test=item.nodeid))

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self) -> Generator[None, None, None]:
        try:
            return (yield)
        finally:  # only now, as the test's fixtures may use its motes to the last
            if self._pointers:
                self._pointers.note_subjects()
            if self._runner:
                self._runner.end_lease()

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if call.excinfo:
            assign_blame(item, report, call.excinfo.value)
            if self._recorder and stands(item, report, call.excinfo.value):
                # Here and now, as a plugin that reruns tests may never pass this report on.
                with contextlib.suppress(FatalRackError):  # the end of the session says so
                    record = TestRecord(
                        id=item.nodeid,
                        outcome=PytestOutcome.FAILED,
                        reason=reason_of(report),
                        by_model=is_by_model(report),
                        stands=True,
                    )
                    self._recorder.write(record)
            for error in causes_in(call.excinfo.value):
                self._stop_if_fatal(item, report, error)
            self._last_failed.note(item, report, self._seed)
            self._point(item, report, call.excinfo.value)
        return report

    def _point(self, item: pytest.Item, report: pytest.TestReport, error: BaseException) -> None:
        is_failure = uses_rack(item) and report.failed and counts_as(report) == "failed"
        if self._pointers and self._runner and is_failure:
            # The failure matters more than its pointers, should the disk, memory or time run out.
            with contextlib.suppress(DesyncHilError, MemoryError, pytest.fail.Exception):
                self._pointers.point(item, report, error, self._runner.ready_at)

    def _stop_if_fatal(
        self, item: pytest.Item, report: pytest.TestReport, error: BaseException
    ) -> None:
        """Stop the run after an error that no later test could get past.

        What the main process has to act on goes with the report, as this may be a worker.
        """
        if isinstance(error, ChangedImage):
            item.session.shouldfail = "stopping, as this run cannot be resumed"
            report.desync_hil_changed = str(error)  # type: ignore[attr-defined]
        elif report.failed and isinstance(error, FatalRackError):
            item.session.shouldfail = "stopping, as no test can use the rack"
            self._trouble = str(error)
            if isinstance(error, CannotWrite):
                report.desync_hil_unwritten = str(error)  # type: ignore[attr-defined]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not self._worker:
            if changed := getattr(report, "desync_hil_changed", None):
                self._refusal = ChangedImage(changed)
            self._unwritten = getattr(report, "desync_hil_unwritten", self._unwritten)

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self._finish(session, close_rack=True)

    def _finish(self, session: pytest.Session, close_rack: bool) -> None:
        recorder = self._recorder
        if not recorder:
            return
        try:
            if close_rack:
                self._close_rack(session)
            if self._trouble:
                reached = load_run(recorder.folder).outcomes
                for subject in (s for s in self._collection.subjects if s not in reached):
                    recorder.outcome(subject, Status.ERROR, "the run stopped at an earlier error")
            if self._worker:
                recorder.write(EndRecord())
                return
            self._outcomes.flush()
            if unwritten := self._unwritten or self._outcomes.write_error:
                raise CannotWrite(unwritten)  # even if there is room again, as work is left
            run = load_run(recorder.folder) if self.options.workers else recorder.run
            if run.tests.has_standing_failure or any(run_problems.errors(run)):
                session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
            self._summary, self._report = folder.end_run(recorder, session.exitstatus)
        except (FatalRackError, MemoryError) as error:
            self._trouble = _NO_MEMORY if isinstance(error, MemoryError) else str(error)
            self._summary = None
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
        finally:
            recorder.close()

    def _close_rack(self, session: pytest.Session) -> None:
        """Close the rack. Flashing motes back takes a while, so Ctrl-C meanwhile must not cost the
        user the results.
        """
        if self._runner:
            is_cut_short = bool(self._trouble) or session.exitstatus not in _ENDED_IN_ORDER
            try:
                with interrupt_on_termination():
                    self._runner.close(is_cut_short or self._is_stuck)
            except KeyboardInterrupt:
                session.exitstatus = session.exitstatus or pytest.ExitCode.INTERRUPTED

    def _abandon(self, item: pytest.Item, seconds: float) -> None:
        """Record an error for a test in which the main thread is stuck, and finish the run before
        the process is ended.
        """
        reason = f"it was stuck past its time limit of {seconds:g} s, so the process was ended"
        report = pytest.TestReport(item.nodeid, item.location, {}, "failed", reason, "setup")
        self._outcomes.pytest_runtest_logreport(report)
        item.session.exitstatus = pytest.ExitCode.TESTS_FAILED
        self._is_stuck = True
        # An emulated rack ends with the process, and the other thread may be inside it.
        self._finish(item.session, close_rack=not self.options.emulated)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> Generator[None, None, None]:
        printed.keep_short_summary_short(terminalreporter)
        yield  # the verdict comes last, where no list of pytest's can push it off the screen
        self._summarise(terminalreporter)

    def _summarise(self, terminalreporter: Any) -> None:
        if self._worker or self._refusal or self._config.getoption("collectonly"):
            return
        terminalreporter.section("desync-hil")
        if not self._recorder:
            terminalreporter.write_line(_NOTHING_RAN)
            if self._session and not (self._session.testscollected or terminalreporter.stats):
                terminalreporter.write_line(_HOW_TO_START)
            return
        for line in self._last_failed.summary_lines():
            terminalreporter.write_line(line)
        if self._summary is None:
            terminalreporter.write_line(self._trouble or "no results")
        elif self._trouble:  # which pytest has printed, and which is all there is to say
            terminalreporter.write_line(verdict_line(self._summary))
        else:
            summary = printed.without_repeats(self._summary, terminalreporter)
            for line in summary_lines(summary, self._config.get_verbosity() > 0):
                terminalreporter.write_line(line)
        if self._report:
            terminalreporter.write_line(escape(self._report))
        terminalreporter.write_line(escape(f"results: {self._recorder.folder}"))

    def pytest_unconfigure(self) -> None:
        """Judge the run again if another plugin has changed the exit status after the summary."""
        session, recorder, summary = self._session, self._recorder, self._summary
        if session and recorder and summary and summary.exit_status != session.exitstatus:
            with contextlib.suppress(FatalRackError):  # then there is no verdict at all
                summary, _ = folder.end_run(recorder, session.exitstatus)
                if terminal := self._config.pluginmanager.get_plugin("terminalreporter"):
                    status = int(session.exitstatus)
                    terminal.write_line(f"as pytest now exits {status}: {verdict_line(summary)}")
