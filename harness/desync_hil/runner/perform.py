"""The one path that all work takes: reuse, afford, run, confirm, record."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from desync_hil.analysis.measurement import Measurement
from desync_hil.blame.signs import Suspicion
from desync_hil.blame.table import Blame, Verdict, standing_failure
from desync_hil.errors import (
    DesyncHilError,
    FirmwareError,
    InputError,
    NotRun,
    TooFewNodes,
    UnfitAir,
)
from desync_hil.experiment.air_mixer import last_firing
from desync_hil.experiment.air_reader import FireFunction
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.model import Cell
from desync_hil.results.records import (
    AfreshRecord,
    ControlRecord,
    OutcomeRecord,
    ReusedRecord,
    Status,
    Subject,
)
from desync_hil.runner.air import Surveyor
from desync_hil.runner.cells import MeasuredCell
from desync_hil.runner.context import Context
from desync_hil.runner.control import Inquiry
from desync_hil.runner.lease import Lease
from desync_hil.runner.observed_cells import ObservedCell
from desync_hil.runner.work import CheckWork, Work


class Runner:
    """Does what the tests of one session ask of one rack."""

    def __init__(self, context: Context, planned: Sequence[Cell]) -> None:
        self.context = context
        self._planned = planned
        self._surveyor = Surveyor(context)
        self._lease: Lease | None = None
        self._observed = Counter[tuple[str, Cell]]()  # calls, by test

    @property
    def ready_at(self) -> float:
        """The rack time that this session has spent before its first work."""
        return self._surveyor.ready_at or 0.0

    def check(self, name: str) -> list[Measurement]:
        self._make_way("rack.check()")
        self._perform(CheckWork(self.context, self._surveyor, name))
        return self.context.run.measurements[name]

    def measure(self, cell: Cell, trials: int | None) -> Result:
        self._make_way("rack.measure()")
        work = MeasuredCell(self.context, self._surveyor, cell, trials, self._planned)
        self._perform(work)
        return work.result()

    def observe(
        self,
        asked: Observation,
        fire: FireFunction | None,
        mix: Callable[[], object] | None,
        trials: int | None,
    ) -> tuple[Observation, Result]:
        """Return the observation as it is journalled, with its test and images, and its result."""
        lease, cell, test = self.lease(), asked.cell, self.context.test.id
        running = len(lease.running_nodes)
        if running != cell.nodes:
            raise InputError(
                f"{cell} takes {cell.nodes} running nodes, and this test has {running}. Call "
                f"rack.flash(image, nodes={cell.nodes}) or rack.start(cell) before observe()"
            )
        if asked.restarts and not lease.images:
            raise InputError('mix="restart" is for nodes that the test has flashed')
        last_firing(asked, asked.noise)  # refuses a threshold that the noise rules out
        self._observed[test, cell] += 1
        images = tuple(sorted({image.sha256 for image in lease.images.values()}))
        subject = replace(asked, images=images, test=test, call=self._observed[test, cell])
        work = ObservedCell(self.context, self._surveyor, lease, subject, fire, mix, trials)
        self._perform(work)
        return subject, work.result()

    def record(self, name: str, measurements: Sequence[Measurement]) -> None:
        """Journal the measurements that a test has made itself."""
        with self._journalling_errors(name):
            self.context.recorder.check(name, measurements, self.context.test.id)
        self.context.recorder.outcome(name, Status.DONE)

    def lease(self) -> Lease:
        """Return the running test's hold on the motes, which begins when it is first asked for."""
        self.context.test.require_own_fixture()
        if not self._lease:
            self._lease = Lease(self.context, self._surveyor)
        return self._lease

    def end_lease(self, is_cut_short: bool = False) -> None:
        lease, self._lease = self._lease, None
        if lease:
            lease.close(is_cut_short)

    def close(self, is_cut_short: bool) -> None:
        with contextlib.closing(self.context.connection), contextlib.suppress(DesyncHilError):
            self.end_lease(is_cut_short=True)
            if not is_cut_short:
                self._surveyor.review_passes()

    def _perform(self, work: Work) -> None:
        context, subject = self.context, work.subject
        with self._journalling_errors(subject):
            must_start_afresh = context.run.must_start_afresh(subject)
            if work.is_done() and not must_start_afresh:
                harm = self._reuse(subject)
            else:
                context.afford(work.least_seconds())
                if must_start_afresh:
                    context.recorder.write(AfreshRecord(subject=subject))
                harm = self._run_and_confirm(work)
        context.recorder.write(
            OutcomeRecord(subject=subject, status=Status.DONE, reason="", harm=harm)
        )

    def _reuse(self, subject: Subject) -> float | None:
        """Say that a verdict is given again with no new work. Return the harm that it was in."""
        context = self.context
        earlier = context.run.outcomes.get(subject)
        if not earlier:
            return None
        trials = 0 if isinstance(subject, str) else len(context.run.samples[subject])
        resumed = earlier.session != context.recorder.session
        context.recorder.write(
            ReusedRecord(id=str(subject), test=context.test.id, trials=trials, resumed=resumed)
        )
        context.test.note(f"{subject} reused", "no new trial ran")
        return earlier.harm

    def _run_and_confirm(self, work: Work) -> float | None:
        """Return the harm of the air in which the work has passed, and None if it has failed."""
        try:
            suspicion = self._run(work)
        except Suspicion as broken_off:
            raise self._confirm(broken_off, work).error(broken_off) from None
        if suspicion is None:
            work.record(is_dismissed=False)
            self._close_inquiry(work.subject)
            return self._surveyor.harm
        verdict = self._confirm(suspicion, work)
        work.record(is_dismissed=not verdict.blame.convicts)
        if not verdict.blame.convicts:
            raise verdict.error(suspicion)
        return None

    def _run(self, work: Work) -> Suspicion | None:
        """Run the work. Before it is given up for its motes or its air, those get another
        chance.
        """
        while True:
            try:
                return work.run()
            except TooFewNodes:
                if self._lease or not self.context.connection.take_back():
                    raise
            except UnfitAir:
                if not (work.survives_survey and self._surveyor.may_appeal):
                    raise
                with work.making_way():
                    self._surveyor.appeal()

    def _confirm(self, suspicion: Suspicion, work: Work) -> Verdict:
        inquiry = Inquiry(self.context, self._surveyor, suspicion, work.is_in_spoilt_air)
        return inquiry.by_repeating(work)

    def _close_inquiry(self, subject: Subject) -> None:
        """Close a suspicion that an earlier try had to leave open, as the work has now passed."""
        earlier = self.context.run.blames.get(str(subject))
        if earlier and earlier.blame is Blame.OPEN:
            settled = {"blame": Blame.UNREPEATED, "reason": "it did not come back in a later try"}
            self.context.recorder.write(ControlRecord.model_validate(dict(earlier) | settled))

    @contextlib.contextmanager
    def _journalling_errors(self, subject: Subject) -> Iterator[None]:
        context = self.context
        try:
            if failure := context.run.failure_of(subject):
                raise standing_failure(failure)
            with context.test.time_limit_as_error(subject):
                yield
        except DesyncHilError as error:
            context.recorder.outcome(subject, _status_of(error), str(error))
            raise
        finally:
            context.test.judged[subject] = context.recorder.rack_seconds()

    def _make_way(self, call: str) -> None:
        """End the test's lease, for work that starts from a clean rack."""
        if self._lease and self._lease.has_changed_air:
            raise InputError(
                f"{call} starts from a clean rack, which would undo this test's rack.air; "
                "use rack.start() or rack.observe() with a spoilt air"
            )
        if self._lease and self._lease.images:
            names = ", ".join(dict.fromkeys(image.name for image in self._lease.images.values()))
            self.context.warn(
                f"{call} tests the run's firmware, and not {names}, which this test has flashed. "
                "Use rack.observe() for that, or --testbed-firmware if it speaks our protocol"
            )
        self.end_lease()


def _status_of(error: DesyncHilError) -> Status:
    if isinstance(error, NotRun):
        return Status.NOT_RUN
    return Status.FAIL if isinstance(error, FirmwareError) else Status.ERROR
