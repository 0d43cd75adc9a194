"""Where each cell of the run stands, whether it is measured or observed."""

from dataclasses import replace
from functools import partial

from desync_hil.experiment.result import Result, is_decided
from desync_hil.model import forecast
from desync_hil.model.prediction import MODELS
from desync_hil.results.firings import stored_firings
from desync_hil.results.records import Sampled, Status
from desync_hil.runner.budget import Budget
from desync_hil.runner.options import Options


class CellStates:
    def __init__(self, options: Options, budget: Budget) -> None:
        self._options = options
        self._budget = budget

    def result(self, subject: Sampled) -> Result:
        return self._budget.run.result(subject, self._options.model)

    def final_result(self, subject: Sampled) -> Result:
        """Its firing times are read back from the journal, if the test asks for them."""
        folder, samples = self._budget.recorder.folder, tuple(self._budget.run.samples[subject])
        read = partial(stored_firings, folder, subject, samples)
        return replace(self.result(subject), _read_firings=read)

    def is_decided(self, subject: Sampled, trials: int | None) -> bool:
        result = self.result(subject)
        return bool(result.trials) and is_decided(result, trials)

    def is_judged(self, subject: Sampled) -> bool:
        outcome = self._budget.run.outcomes.get(subject)
        return outcome is not None and outcome.status == Status.DONE

    def reuses(self, subject: Sampled, trials: int | None) -> bool:
        if is_done := self.is_judged(subject) and self.is_decided(subject, trials):
            self._budget.reusing(subject, self.result(subject).trials)
        return is_done

    def show_progress(self, subject: Sampled) -> None:
        result = self.result(subject)
        line = f"{subject}: trial {result.trials}, mean {result.measured_mean:.1f}"
        if result.model in MODELS:
            line += f" (reference {forecast(result.cell, result.noise).mean:.1f})"
        self._budget.running_test.progress(line)
