"""Runs a cell's trials until it is decided, and shares them with planned cells where it can."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from desync_hil.errors import InputError
from desync_hil.experiment.observation import Observation, Watch
from desync_hil.experiment.result import Result, is_decided
from desync_hil.experiment.setup import Setup, check_runnable
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, deadline, run_trial
from desync_hil.model import Cell, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.results.run import Sampled
from desync_hil.session import cost
from desync_hil.session.access import Access
from desync_hil.session.ledger import Ledger
from desync_hil.session.options import Options
from desync_hil.session.stage import Stage
from desync_hil.wire.settings import THRESHOLDS


class Scheduler:
    def __init__(
        self, options: Options, ledger: Ledger, access: Access, planned: Sequence[Cell]
    ) -> None:
        self._options = options
        self._ledger = ledger
        self._access = access
        self._planned = planned
        self._observed = Counter[tuple[str, Cell]]()  # calls, by test

    def measure(self, cell: Cell, trials: int | None) -> Result:
        options = replace(self._options, trials=trials or self._options.trials)
        with self._ledger.outcome_of(cell):
            check_runnable(cell)
            if not self._reuses(cell, options.trials):
                self._ledger.observer.expect(cost.longest_seconds(cell, options, self._planned))
                self._measure(cell, options.trials)
        return self._result(cell)

    def observation(self, stage: Stage, cell: Cell, noise: AirNoise, fire_type: int) -> Observation:
        """Raises InputError if the running test cannot observe this cell."""
        if (running := len(stage.running_nodes)) != cell.nodes:
            raise InputError(
                f"{cell} takes {cell.nodes} running nodes, and this test has {running}. Call "
                f"rack.flash(image, nodes={cell.nodes}) or rack.start(cell) before observe()"
            )
        forecast(cell, noise)  # refuses a threshold that the noise rules out
        test = self._ledger.observer.test
        self._observed[test, cell] += 1
        images = tuple(sorted({image.sha256 for image in stage.images.values()}))
        return Observation(cell, noise, fire_type, images, test, self._observed[test, cell])

    def observe(
        self, stage: Stage, subject: Observation, mix: Callable[[], object], trials: int | None
    ) -> Result:
        trials = trials or self._options.trials
        with self._ledger.outcome_of(subject):
            if not self._reuses(subject, trials):
                self._observe(stage, subject, mix, trials)
        return self._result(subject)

    def _measure(self, cell: Cell, trials: int | None) -> None:
        setup, options, ledger = Setup.of(cell), self._options, self._ledger
        ledger.afford(cost.trial_seconds(cell, options))
        with self._access.working(f"{cell} {self._result(cell).trials}") as triage:
            for _ in self._until_decided(cell, trials):
                others = [
                    other
                    for other in self._planned
                    if other != cell and Setup.of(other) == setup
                    if not self._is_decided(other, options.trials)
                ]
                cells = [cell, *others][:THRESHOLDS]
                ledger.afford(max(cost.trial_seconds(each, options) for each in cells))
                ledger.recorder.trial(self._run_trial(triage, cells))

    def _run_trial(self, triage: Triage, cells: list[Cell]) -> Trial:
        deadlines = {c.threshold: deadline(forecast(c, self._options.noise)) for c in cells}
        return triage.attempt(lambda: run_trial(triage.network, Setup.of(cells[0]), deadlines))

    def _observe(
        self, stage: Stage, subject: Observation, mix: Callable[[], object], trials: int | None
    ) -> None:
        ledger, nodes, rng = self._ledger, stage.running_nodes, stage.network.rng
        seconds = forecast(subject.cell, subject.noise).trial_cycles * subject.cell.period
        stage.wait(0)  # which starts the nodes and seeds the generator
        watch = Watch(subject, nodes, mix, stage.listen, self._access.voided, rng)
        watch.skip(self._result(subject).trials)
        for _ in self._until_decided(subject, trials):
            ledger.afford(seconds)
            trial = watch.trial()
            stage.require_running(nodes)
            ledger.recorder.trial(trial, subject)

    def _until_decided(self, subject: Sampled, trials: int | None) -> Iterator[None]:
        """Yields once for each trial that the caller is to run and record."""
        while not self._is_decided(subject, trials):
            yield
            result = self._result(subject)
            self._ledger.observer.progress(
                f"{subject}: trial {result.trials}, mean {result.measured_mean:.1f} "
                f"(reference {forecast(result.cell, result.noise).mean:.1f})"
            )

    def _reuses(self, subject: Sampled, trials: int | None) -> bool:
        if is_done := self._is_decided(subject, trials):
            self._ledger.reusing(subject, self._result(subject).trials)
        return is_done

    def _result(self, subject: Sampled) -> Result:
        return self._ledger.run.result(subject, self._options.model)

    def _is_decided(self, subject: Sampled, trials: int | None) -> bool:
        result = self._result(subject)
        return bool(result.trials) and is_decided(result, trials)
