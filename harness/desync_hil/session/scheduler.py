"""Runs a cell's trials until it is decided, and shares them with planned cells where it can."""

from collections.abc import Sequence
from dataclasses import replace

from desync_hil.experiment.result import Result, is_decided
from desync_hil.experiment.setup import Setup, check_runnable
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, deadline, run_trial
from desync_hil.model import Cell, forecast
from desync_hil.session import cost
from desync_hil.session.access import Access
from desync_hil.session.ledger import Ledger
from desync_hil.session.options import Options
from desync_hil.wire.settings import THRESHOLDS


class Scheduler:
    def __init__(
        self, options: Options, ledger: Ledger, access: Access, planned: Sequence[Cell]
    ) -> None:
        self._options = options
        self._ledger = ledger
        self._access = access
        self._planned = planned

    def measure(self, cell: Cell, trials: int | None) -> Result:
        ledger = self._ledger
        options = replace(self._options, trials=trials or self._options.trials)
        with ledger.outcome_of(cell):
            check_runnable(cell)
            if self._is_decided(cell, options.trials):
                ledger.reusing(cell, self._result(cell).trials)
            else:
                ledger.observer.expect(cost.longest_seconds(cell, options, self._planned))
                self._run_trials(cell, options.trials)
        return self._result(cell)

    def _result(self, cell: Cell) -> Result:
        samples = tuple(self._ledger.run.samples.get(cell, ()))
        return Result(cell, self._options.model, self._options.noise, samples)

    def _is_decided(self, cell: Cell, trials: int | None) -> bool:
        result = self._result(cell)
        return bool(result.trials) and is_decided(result, trials)

    def _run_trials(self, cell: Cell, trials: int | None) -> None:
        setup, options, ledger = Setup.of(cell), self._options, self._ledger
        ledger.afford(cost.trial_seconds(cell, options))
        with self._access.working(f"{cell} {self._result(cell).trials}") as triage:
            while not self._is_decided(cell, trials):
                others = [
                    other
                    for other in self._planned
                    if other != cell and Setup.of(other) == setup
                    if not self._is_decided(other, options.trials)
                ]
                cells = [cell, *others][:THRESHOLDS]
                ledger.afford(max(cost.trial_seconds(each, options) for each in cells))
                ledger.recorder.trial(self._run_trial(triage, cells))
                result = self._result(cell)
                ledger.observer.progress(
                    f"{cell}: trial {result.trials}, mean {result.measured_mean:.1f} "
                    f"(reference {forecast(cell, options.noise).mean:.1f})"
                )

    def _run_trial(self, triage: Triage, cells: list[Cell]) -> Trial:
        deadlines = {c.threshold: deadline(forecast(c, self._options.noise)) for c in cells}
        return triage.attempt(lambda: run_trial(triage.network, Setup.of(cells[0]), deadlines))
