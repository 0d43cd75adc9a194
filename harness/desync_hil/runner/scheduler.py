"""Runs a cell's trials until it is decided, and shares them with planned cells where it can."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from desync_hil.analysis.setup import Setup, check_runnable
from desync_hil.errors import InputError
from desync_hil.experiment.observation import AirTrials, Observation
from desync_hil.experiment.result import Result, is_decided
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, deadline, run_trial
from desync_hil.model import Cell, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.results.run import Sampled
from desync_hil.runner import cost
from desync_hil.runner.budget import Budget
from desync_hil.runner.connection import Connection
from desync_hil.runner.lease import Lease
from desync_hil.runner.options import Options
from desync_hil.wire.settings import THRESHOLDS


class Scheduler:
    def __init__(
        self, options: Options, budget: Budget, connection: Connection, planned: Sequence[Cell]
    ) -> None:
        self._options = options
        self._budget = budget
        self._connection = connection
        self._planned = planned
        self._observed = Counter[tuple[str, Cell]]()  # calls, by test

    def measure(self, cell: Cell, trials: int | None) -> Result:
        options = replace(self._options, trials=trials or self._options.trials)
        with self._budget.outcome_of(cell):
            check_runnable(cell)
            if not self._reuses(cell, options.trials):
                self._budget.running_test.expect(cost.longest_seconds(cell, options, self._planned))
                self._measure(cell, options.trials)
        return self._result(cell)

    def observation(self, lease: Lease, cell: Cell, noise: AirNoise, fire_type: int) -> Observation:
        """Raises InputError if the running test cannot observe this cell."""
        if (running := len(lease.running_nodes)) != cell.nodes:
            raise InputError(
                f"{cell} takes {cell.nodes} running nodes, and this test has {running}. Call "
                f"rack.flash(image, nodes={cell.nodes}) or rack.start(cell) before observe()"
            )
        forecast(cell, noise)  # refuses a threshold that the noise rules out
        test = self._budget.running_test.id
        self._observed[test, cell] += 1
        images = tuple(sorted({image.sha256 for image in lease.images.values()}))
        return Observation(cell, noise, fire_type, images, test, self._observed[test, cell])

    def observe(
        self, lease: Lease, subject: Observation, mix: Callable[[], object], trials: int | None
    ) -> Result:
        trials = trials or self._options.trials
        with self._budget.outcome_of(subject):
            if not self._reuses(subject, trials):
                self._observe(lease, subject, mix, trials)
        return self._result(subject)

    def _measure(self, cell: Cell, trials: int | None) -> None:
        setup, options, budget = Setup.of(cell), self._options, self._budget
        budget.afford(cost.trial_seconds(cell, options))
        with self._connection.working(f"{cell} {self._result(cell).trials}") as triage:
            for _ in self._until_decided(cell, trials):
                others = [
                    other
                    for other in self._planned
                    if other != cell and Setup.of(other) == setup
                    if not self._is_decided(other, options.trials)
                ]
                cells = [cell, *others][:THRESHOLDS]
                budget.afford(max(cost.trial_seconds(each, options) for each in cells))
                budget.recorder.trial(self._run_trial(triage, cells))

    def _run_trial(self, triage: Triage, cells: list[Cell]) -> Trial:
        deadlines = {c.threshold: deadline(forecast(c, self._options.noise)) for c in cells}
        return triage.attempt(lambda: run_trial(triage.network, Setup.of(cells[0]), deadlines))

    def _observe(
        self, lease: Lease, subject: Observation, mix: Callable[[], object], trials: int | None
    ) -> None:
        budget, nodes, rng = self._budget, lease.running_nodes, lease.network.rng
        seconds = forecast(subject.cell, subject.noise).trial_cycles * subject.cell.period
        lease.wait(0)  # which starts the nodes and seeds the generator
        air_trials = AirTrials(subject, nodes, mix, lease.listen, self._connection.voided, rng)
        air_trials.skip(self._result(subject).trials)
        for _ in self._until_decided(subject, trials):
            budget.afford(seconds)
            trial = air_trials.trial()
            lease.require_running(nodes)
            budget.recorder.trial(trial, subject)

    def _until_decided(self, subject: Sampled, trials: int | None) -> Iterator[None]:
        """Yields once for each trial that the caller is to run and record."""
        while not self._is_decided(subject, trials):
            yield
            result = self._result(subject)
            self._budget.running_test.progress(
                f"{subject}: trial {result.trials}, mean {result.measured_mean:.1f} "
                f"(reference {forecast(result.cell, result.noise).mean:.1f})"
            )

    def _reuses(self, subject: Sampled, trials: int | None) -> bool:
        if is_done := self._is_decided(subject, trials):
            self._budget.reusing(subject, self._result(subject).trials)
        return is_done

    def _result(self, subject: Sampled) -> Result:
        return self._budget.run.result(subject, self._options.model)

    def _is_decided(self, subject: Sampled, trials: int | None) -> bool:
        result = self._result(subject)
        return bool(result.trials) and is_decided(result, trials)
