"""Runs a cell's trials until it is decided, and shares them with planned cells where it can.

Each trial is journalled with the noise that the air and its nodes give the model. If that changes
before a cell has its verdict, the cell starts afresh, whatever its trials so far have shown.
"""

from collections.abc import Sequence
from dataclasses import replace

from desync_hil.analysis.setup import Setup, check_runnable
from desync_hil.errors import RackError
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.result import Result, is_decided
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, run_trial
from desync_hil.model import Cell
from desync_hil.rack.image import Image
from desync_hil.runner import cost
from desync_hil.runner.budget import Budget
from desync_hil.runner.cell_states import CellStates
from desync_hil.runner.connection import Connection
from desync_hil.runner.control import Control
from desync_hil.runner.options import Options
from desync_hil.runner.surveyor import Surveyor
from desync_hil.wire.settings import THRESHOLDS

_MOST_CHANGES_OF_AIR = 3  # in one cell


class Scheduler:
    def __init__(
        self,
        options: Options,
        budget: Budget,
        connection: Connection,
        surveyor: Surveyor,
        control: Control,
        planned: Sequence[Cell],
    ) -> None:
        self._options = options
        self._budget = budget
        self._connection = connection
        self._surveyor = surveyor
        self._control = control
        self._planned = planned
        self._cells = CellStates(options, budget)

    def measure(self, cell: Cell, trials: int | None) -> Result:
        trials = trials or self._options.trials
        with self._budget.outcome_of(cell):
            check_runnable(cell)
            if not self._cells.reuses(cell, trials):
                self._measure(cell, trials)
                self._confirm(cell, trials)
        return self._cells.final_result(cell)

    def _measure(self, cell: Cell, trials: int | None) -> None:
        if not self._cells.is_decided(cell, trials):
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
        with self._connection.working(f"{cell} {self._cells.result(cell).trials}") as triage:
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
                if (before := self._cells.result(cell)).trials and before.noise != noise:
                    self._connection.voided(f"{cell}: its trials so far were in other air")
                budget.recorder.trial(trial, noise)
                self._cells.show_progress(cell)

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

        seen, nodes = result.explain().partition("\n")[0], result._samples[-1].motes
        self._control.confirm(cell, seen, repeat, nodes)

    def _run_trial(self, triage: Triage, cells: list[Cell], conditions: Conditions) -> Trial:
        def work() -> Trial:
            nodes = _ids(cells[0], conditions)
            deadlines = {cell.threshold: conditions.deadline(cell, nodes) for cell in cells}
            self._budget.running_test.expect(2 * max(deadlines.values()) * cells[0].period)
            return run_trial(triage.network, Setup.of(cells[0]), deadlines, conditions.note)

        return triage.attempt(work)

    def _needs_trials(self, cell: Cell, trials: int | None, conditions: Conditions) -> bool:
        if not self._cells.is_decided(cell, trials):
            return True
        is_outdated = self._cells.result(cell).noise != conditions.noise(_ids(cell, conditions))
        return is_outdated and not self._cells.is_judged(cell)


def _ids(cell: Cell, conditions: Conditions) -> list[int]:
    """Of the nodes that a trial of the cell would take now."""
    return [mote.id for mote in conditions.fleet.nodes(cell.nodes)]
