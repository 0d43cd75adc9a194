"""The work on a cell, and on a measured one, which shares its trials with other planned cells.

Each trial is journalled with the noise that the air and its nodes give the model. If that changes
before a cell has its verdict, the cell starts afresh, whatever its trials so far have shown.
"""

import abc
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from desync_hil.analysis.audit import Audit
from desync_hil.analysis.setup import Setup, check_runnable
from desync_hil.blame.signs import Sign, Suspicion, Whose
from desync_hil.errors import RackError
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.enough_trials import is_decided
from desync_hil.experiment.result import Result
from desync_hil.experiment.soak import Soak
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import Trial, run_trial
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.prediction import MODELS
from desync_hil.rack.image import Image
from desync_hil.results.firings import stored_firings
from desync_hil.results.records import AfreshRecord, Sampled
from desync_hil.runner import cost
from desync_hil.runner.air import Surveyor
from desync_hil.runner.context import Context
from desync_hil.runner.work import Work
from desync_hil.wire.settings import THRESHOLDS

_MOST_CHANGES_OF_AIR = 3  # in one cell


class CellWork(Work):
    """What measured and observed cells have in common."""

    subject: Sampled

    def __init__(self, context: Context, surveyor: Surveyor, trials: int | None) -> None:
        super().__init__(context, surveyor)
        self._trials = trials or context.options.trials

    @abc.abstractmethod
    def _take_trials(self) -> None:
        """Journal trials until the cell is decided."""

    def is_done(self) -> bool:
        is_judged = self._context.run.is_judged(self.subject)
        return is_judged and is_decided(self._so_far(self.subject), self._trials)

    def run(self) -> Suspicion | None:
        """Take trials, and return a suspicion if the cell fails by the reference model.

        A failure under the `paper` model alone is no suspicion, as any firmware would get it.
        """
        self._take_trials()
        result = self._context.run.result(self.subject, "reference")
        if result.verdict != "fail":
            return None
        whose = Whose.FIRMWARE if isinstance(self.subject, Cell) else self.subject.whose
        seen, motes = result.explain().partition("\n")[0], result._samples[-1].motes
        return Suspicion(Sign.OUTSIDE_MODEL, whose, seen, motes)

    def result(self) -> Result:
        """Return the cell's result. Its firing times are read from the journal only when
        asked for.
        """
        result = self._so_far(self.subject)
        read = partial(stored_firings, self._context.recorder.folder, self.subject, result._samples)
        return replace(result, _read_firings=read)

    def _so_far(self, subject: Sampled) -> Result:
        return self._context.run.result(subject, self._context.options.model)

    def _needs_trials(self, subject: Sampled, trials: int | None, noise: Noise) -> bool:
        result = self._so_far(subject)
        if not is_decided(result, trials):
            return True
        return result.noise != noise and not self._context.run.is_judged(subject)

    def _keep(self, trial: Trial, noise: Noise) -> None:
        context, subject = self._context, self.subject
        if not context.run.pools.is_open(subject, context.options.testbed.name, noise):
            context.connection.voided(f"{subject}: its trials so far were in other air")
            context.recorder.write(AfreshRecord(subject=subject))
        context.recorder.trial(trial, noise, None if isinstance(subject, Cell) else subject)
        result = self._so_far(subject)
        line = f"{subject}: trial {result.trials}, mean {result.measured_mean:.1f}"
        if result.model in MODELS:
            line += f" (reference {forecast(result.cell, result.noise).mean:.1f})"
        context.test.progress(line)

    def _afresh(self, noise: Noise, next_trial: Callable[[], Trial]) -> Result:
        """Judge the cell by new trials alone."""
        earlier = self._context.run.result(self.subject, "reference")
        soak = earlier._soak and Soak(earlier._soak.asked, Audit())
        again = replace(earlier, noise=noise, _samples=(), _soak=soak)
        while not is_decided(again, self._trials):
            again = replace(again, _samples=again._samples + next_trial().samples)
        return again


class MeasuredCell(CellWork):
    subject: Cell

    def __init__(
        self,
        context: Context,
        surveyor: Surveyor,
        cell: Cell,
        trials: int | None,
        planned: Sequence[Cell],
    ) -> None:
        super().__init__(context, surveyor, trials)
        self.subject = cell
        self._group = _sharing_trials(cell, planned)
        self._nodes: list[int] = []

    @property
    def nodes(self) -> list[int]:
        return self._nodes

    def least_seconds(self) -> float:
        check_runnable(self.subject)
        if is_decided(self._so_far(self.subject), self._trials):
            return 0
        return cost.trial_seconds(self.subject, self._context.options)

    def fails_again(self, control: Image | None, number: int) -> bool:
        cell, conditions = self.subject, self._surveyor.as_known()
        with self._context.connection.working(f"{cell} repeat {number}", control=control) as triage:
            next_trial = partial(self._run_trial, triage, [cell], conditions)
            return self._afresh(self._noise(conditions), next_trial).verdict == "fail"

    def _take_trials(self) -> None:
        airs = set()
        while True:
            conditions = self._surveyor.conditions()
            cells = self._undecided(conditions)
            if self.subject not in cells:
                return
            airs.add(conditions.air)
            if len(airs) > 1 + _MOST_CHANGES_OF_AIR:
                raise RackError(
                    f"{self.subject}: the air keeps changing. At present, {conditions.air}"
                )
            self._add_trials(cells, conditions)

    def _add_trials(self, cells: list[Cell], conditions: Conditions) -> None:
        """Go on until one of the cells is decided, or the air has to be surveyed again.

        The label, and so the luck, comes from the cells and not from the one that was asked for.
        That makes each cell's numbers the same in whatever order the tests run.
        """
        label = f"{cells[0]} {self._context.run.pools.taken[cells[0]]}"
        with self._context.connection.working(label) as triage:
            while self._undecided(conditions) == cells and not self._surveyor.is_due:
                trial = self._run_trial(triage, cells, conditions)
                self._keep(trial, conditions.noise(trial.samples[0].motes))

    def _undecided(self, conditions: Conditions) -> list[Cell]:
        """Return the cells that the next trial is for. Raises UnfitAir for this work's own."""
        noise, cells = self._noise(conditions), []
        for cell in self._group:
            if cell == self.subject:
                if self._needs_trials(cell, self._trials, noise):
                    conditions.require_support(cell, noise, self._nodes)
                    cells.append(cell)
            elif self._takes_part(cell, noise, conditions):
                cells.append(cell)
        return cells

    def _takes_part(self, other: Cell, noise: Noise, conditions: Conditions) -> bool:
        if self._context.run.must_start_afresh(other) or not conditions.supports(other, noise):
            return False
        return self._needs_trials(other, self._context.options.trials, noise)

    def _noise(self, conditions: Conditions) -> Noise:
        """Choose the nodes that a trial would take now, and return their noise."""
        self._nodes = [mote.id for mote in conditions.fleet.nodes(self.subject.nodes)]
        return conditions.noise(self._nodes)

    def _run_trial(self, triage: Triage, cells: list[Cell], conditions: Conditions) -> Trial:
        context, setup = self._context, Setup.of(self.subject)
        context.afford(max(cost.trial_seconds(cell, context.options) for cell in cells))

        def work() -> Trial:
            self._noise(conditions)  # a spare may have taken over since the last try
            deadlines = {cell.threshold: conditions.deadline(cell, self._nodes) for cell in cells}
            context.test.expect(2 * max(deadlines.values()) * setup.period)
            return run_trial(triage.network, setup, deadlines, conditions.note)

        return triage.attempt(work)


def _sharing_trials(cell: Cell, planned: Sequence[Cell]) -> list[Cell]:
    """Return the cells whose thresholds the nodes are given together with this one's."""
    alike = {cell, *(other for other in planned if Setup.of(other) == Setup.of(cell))}
    ordered = sorted(alike, key=lambda each: each.threshold)
    first = ordered.index(cell) // THRESHOLDS * THRESHOLDS
    return ordered[first : first + THRESHOLDS]
