"""Runs a cell's trials until it is decided, and shares them with planned cells where it can.

Each trial is journalled with the noise that the air and its nodes give the model. If that changes
before a cell has its verdict, the cell starts afresh, whatever its trials so far have shown.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from desync_hil.analysis.setup import Setup, check_runnable
from desync_hil.errors import BrokenLink, InputError, RackError
from desync_hil.experiment.air_reader import AirReader, FireFunction
from desync_hil.experiment.air_trials import AirTrials, last_firing
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result, is_decided
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, run_trial
from desync_hil.model import Cell, forecast
from desync_hil.model.prediction import MODELS
from desync_hil.rack.image import Image
from desync_hil.results.firings import stored_firings
from desync_hil.results.run import Sampled
from desync_hil.runner import cost
from desync_hil.runner.budget import Budget
from desync_hil.runner.connection import Connection
from desync_hil.runner.control import Control
from desync_hil.runner.lease import Lease
from desync_hil.runner.options import Options
from desync_hil.runner.surveyor import Surveyor
from desync_hil.wire.settings import THRESHOLDS

_MOST_CHANGES_OF_AIR = 3  # in one cell
_MOST_BROKEN_LINKS = 2  # likewise


class Scheduler:
    def __init__(
        self,
        options: Options,
        budget: Budget,
        connection: Connection,
        surveyor: Surveyor,
        planned: Sequence[Cell],
    ) -> None:
        self._options = options
        self._budget = budget
        self._connection = connection
        self._surveyor = surveyor
        self._control = Control(options, budget, surveyor)
        self._planned = planned
        self._observed = Counter[tuple[str, Cell]]()  # calls, by test

    def measure(self, cell: Cell, trials: int | None) -> Result:
        trials = trials or self._options.trials
        with self._budget.outcome_of(cell):
            check_runnable(cell)
            if not self._reuses(cell, trials):
                self._measure(cell, trials)
                self._confirm(cell, trials)
        return self._final_result(cell)

    def observation(self, lease: Lease, asked: Observation) -> Observation:
        """Fills in the test and its images. Raises InputError if that test cannot observe this."""
        cell = asked.cell
        if (running := len(lease.running_nodes)) != cell.nodes:
            raise InputError(
                f"{cell} takes {cell.nodes} running nodes, and this test has {running}. Call "
                f"rack.flash(image, nodes={cell.nodes}) or rack.start(cell) before observe()"
            )
        last_firing(asked, asked.noise)  # refuses a threshold that the noise rules out
        test = self._budget.running_test.id
        self._observed[test, cell] += 1
        images = tuple(sorted({image.sha256 for image in lease.images.values()}))
        return replace(asked, images=images, test=test, call=self._observed[test, cell])

    def observe(
        self,
        lease: Lease,
        subject: Observation,
        fire: FireFunction | None,
        mix: Callable[[], object] | None,
        trials: int | None,
    ) -> Result:
        trials = trials or self._options.trials
        with self._budget.outcome_of(subject):
            if not self._reuses(subject, trials):
                reader = AirReader(subject, lease.running_nodes, fire)
                self._observe(lease, subject, reader, mix, trials)
                self._confirm_observed(lease, subject)
        return self._final_result(subject)

    def _measure(self, cell: Cell, trials: int | None) -> None:
        if not self._is_decided(cell, trials):
            self._budget.afford(cost.trial_seconds(cell, self._options))
        airs = set()
        while True:
            conditions = self._surveyor.conditions()
            if not self._needs_trials(cell, trials, conditions):
                return
            airs.add(conditions.air)
            if len(airs) > 1 + _MOST_CHANGES_OF_AIR:
                raise RackError(f"{cell}: the air keeps changing. At present, {conditions.air}")
            self._add_trials(cell, trials, conditions)

    def _add_trials(self, cell: Cell, trials: int | None, conditions: Conditions) -> None:
        """Until the cell is decided, or the air has to be surveyed again."""
        setup, budget = Setup.of(cell), self._budget
        options = replace(self._options, trials=trials)
        with self._connection.working(f"{cell} {self._result(cell).trials}") as triage:
            while self._needs_trials(cell, trials, conditions) and not self._surveyor.is_due:
                nodes = _ids(cell, conditions)
                noise = conditions.noise(nodes)
                conditions.require_support(cell, noise, nodes)
                others = [
                    other
                    for other in self._planned
                    if other != cell and Setup.of(other) == setup
                    if conditions.supports(other, noise)
                    if self._needs_trials(other, self._options.trials, conditions)
                ]
                cells = [cell, *others][:THRESHOLDS]
                budget.afford(max(cost.trial_seconds(each, options) for each in cells))
                trial = self._run_trial(triage, cells, conditions)
                noise = conditions.noise(trial.samples[0].motes)
                if (before := self._result(cell)).trials and before.noise != noise:
                    self._connection.voided(f"{cell}: its trials so far were in other air")
                budget.recorder.trial(trial, noise)
                self._show_progress(cell)

    def _confirm(self, cell: Cell, trials: int | None) -> None:
        """What fails only by the closed forms would fail with any firmware, in any air."""
        result = self._budget.run.result(cell, "reference")
        if not self._control.is_needed or result.verdict != "fail":
            return

        def repeat(control: Image | None, number: int) -> bool:
            conditions = self._surveyor.conditions()
            again = Result(cell, "reference", conditions.noise(_ids(cell, conditions)), ())
            with self._connection.working(f"{cell} repeat {number}", control=control) as triage:
                while not (again.trials and is_decided(again, trials)):
                    self._budget.afford(cost.trial_seconds(cell, self._options))
                    samples = self._run_trial(triage, [cell], conditions).samples
                    again = replace(again, _samples=again._samples + samples)
            return again.verdict == "fail"

        self._control.confirm(cell, result.explain().partition("\n")[0], repeat)

    def _run_trial(self, triage: Triage, cells: list[Cell], conditions: Conditions) -> Trial:
        def work() -> Trial:
            nodes = _ids(cells[0], conditions)
            deadlines = {cell.threshold: conditions.deadline(cell, nodes) for cell in cells}
            self._budget.running_test.expect(2 * max(deadlines.values()) * cells[0].period)
            return run_trial(triage.network, Setup.of(cells[0]), deadlines, conditions.note)

        return triage.attempt(work)

    def _observe(
        self,
        lease: Lease,
        subject: Observation,
        reader: AirReader,
        mix: Callable[[], object] | None,
        trials: int | None,
    ) -> None:
        budget, cell, nodes = self._budget, subject.cell, lease.running_nodes
        noise = lease.conditions.noise_from_the_air(subject.noise, nodes)
        seconds, broken_links, void = 0.0, 0, self._connection.voided
        if not subject.is_variant:
            lease.conditions.require_support(cell, noise, nodes)
            seconds = forecast(cell, noise).trial_cycles * cell.period
        with lease.observing() as hear:
            rng, id_problem = lease.network.rng, lease.id_problem()
            air_trials = AirTrials(subject, noise, nodes, reader, mix, hear, void, rng, id_problem)
            air_trials.skip(self._result(subject).trials)
            while not self._is_decided(subject, trials):
                budget.afford(seconds)
                try:
                    trial = air_trials.trial()
                except BrokenLink as error:
                    if (broken_links := broken_links + 1) > _MOST_BROKEN_LINKS:
                        raise
                    void(f"{cell}: {error}")
                    lease.reconnect()
                    continue
                lease.require_running(nodes)
                budget.recorder.trial(trial, noise, subject)
                self._show_progress(subject)

    def _confirm_observed(self, lease: Lease, subject: Observation) -> None:
        result = self._budget.run.result(subject, "reference")
        if self._control.is_needed and result.verdict == "fail" and not lease.has_changed_air:
            with lease.interrupted():
                self._control.confirm(subject, result.explain().partition("\n")[0], None)

    def _show_progress(self, subject: Sampled) -> None:
        result = self._result(subject)
        line = f"{subject}: trial {result.trials}, mean {result.measured_mean:.1f}"
        if result.model in MODELS:
            line += f" (reference {forecast(result.cell, result.noise).mean:.1f})"
        self._budget.running_test.progress(line)

    def _is_judged(self, subject: Sampled) -> bool:
        outcome = self._budget.run.outcomes.get(subject)
        return outcome is not None and outcome["status"] == "done"

    def _needs_trials(self, cell: Cell, trials: int | None, conditions: Conditions) -> bool:
        if not self._is_decided(cell, trials):
            return True
        is_outdated = self._result(cell).noise != conditions.noise(_ids(cell, conditions))
        return is_outdated and not self._is_judged(cell)

    def _reuses(self, subject: Sampled, trials: int | None) -> bool:
        if is_done := self._is_judged(subject) and self._is_decided(subject, trials):
            self._budget.reusing(subject, self._result(subject).trials)
        return is_done

    def _result(self, subject: Sampled) -> Result:
        return self._budget.run.result(subject, self._options.model)

    def _final_result(self, subject: Sampled) -> Result:
        """Its firing times are read back from the journal, if the test asks for them."""
        folder, samples = self._budget.recorder.folder, tuple(self._budget.run.samples[subject])
        read = partial(stored_firings, folder, subject, samples)
        return replace(self._result(subject), _read_firings=read)

    def _is_decided(self, subject: Sampled, trials: int | None) -> bool:
        result = self._result(subject)
        return bool(result.trials) and is_decided(result, trials)


def _ids(cell: Cell, conditions: Conditions) -> list[int]:
    """Of the nodes that a trial of the cell would take now."""
    return [mote.id for mote in conditions.fleet.nodes(cell.nodes)]
