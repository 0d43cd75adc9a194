"""Runs the trials of a cell that a test observes from the air, until it is decided."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from desync_hil.errors import BrokenLink, InputError
from desync_hil.experiment.air_reader import AirReader, FireFunction
from desync_hil.experiment.air_trials import AirTrials, last_firing
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.model import Cell, forecast
from desync_hil.runner.budget import Budget
from desync_hil.runner.cell_states import CellStates
from desync_hil.runner.connection import Connection
from desync_hil.runner.control import Control
from desync_hil.runner.lease import Lease
from desync_hil.runner.options import Options

_MOST_BROKEN_LINKS = 2  # in one cell


class Observer:
    def __init__(
        self, options: Options, budget: Budget, connection: Connection, control: Control
    ) -> None:
        self._options = options
        self._budget = budget
        self._connection = connection
        self._control = control
        self._cells = CellStates(options, budget)
        self._observed = Counter[tuple[str, Cell]]()  # calls, by test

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
            if not self._cells.reuses(subject, trials):
                reader = AirReader(
                    subject, lease.running_nodes, fire, self._options.testbed.radio.channel
                )
                self._observe(lease, subject, reader, mix, trials)
                self._confirm_observed(lease, subject)
        return self._cells.final_result(subject)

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
            rng, id_problem = lease.network.rng, _id_problem(lease)
            air_trials = AirTrials(subject, noise, nodes, reader, mix, hear, void, rng, id_problem)
            air_trials.skip(self._cells.result(subject).trials)
            while not self._cells.is_decided(subject, trials):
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
                self._cells.show_progress(subject)

    def _confirm_observed(self, lease: Lease, subject: Observation) -> None:
        result = self._budget.run.result(subject, "reference")
        if self._control.is_needed and result.verdict == "fail" and not lease.has_changed_air:
            seen, nodes = result.explain().partition("\n")[0], lease.running_nodes
            with lease.interrupted():
                self._control.confirm(subject, seen, None, nodes)


def _id_problem(lease: Lease) -> str:
    """Why the flashed nodes may all have one id. Empty if each has been given its own."""
    for image, motes in Counter(lease.images.values()).items():
        if motes > 1 and not image.takes_an_id:
            return (
                f"{image.name} has no symbol TOS_NODE_ID or TOS_LOCAL_ADDRESS, so the motes could "
                "not be given their ids. Flash the ELF file, and do not strip it."
            )
    return ""
