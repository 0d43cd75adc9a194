"""Nodes join and leave, and the network settles again (the paper's section V-A)."""

import contextlib
from functools import partial
from statistics import fmean

from desync_hil.analysis.cycles import usable_cycles
from desync_hil.analysis.limits import FALSE_ALARM
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.recording import Recording
from desync_hil.checks.support import moves, plain_trials
from desync_hil.checks.support.audit import unconverged_nodes, untrue_reports
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.errors import NotRun
from desync_hil.experiment.listener import Listener
from desync_hil.experiment.scenario import Scenario, Unsettled
from desync_hil.experiment.trial import sample
from desync_hil.model import ALGORITHMS, Cell, forecast
from desync_hil.model.trials import TrialMeans

_PERIOD_SECONDS = 0.5
_CHANGES = (-3, 2, -1, 3)
_CYCLES_BETWEEN_CHANGES = 100  # as in the paper
_HINT = "After nodes join or leave, each must go on with the new W and count its firings afresh."


def check(context: Context) -> list[Measurement]:
    if context.size() < 3:
        raise NotRun("it takes three nodes for one to leave")
    runs = {name: context.attempt(partial(_join_and_leave, context, name)) for name in ALGORITHMS}
    recordings = [recording for steps in runs.values() for recording in steps]
    cycles = usable_cycles(recordings)
    name = "moves against the rule after a change"
    breaks = moves.rule_breaks(context, name, cycles, _HINT, cites=["C8"])
    plain = PlainTrials(context, "the change")
    return [
        plain.review(breaks, plain_trials.wrong_moves),
        plain.review(unconverged_nodes(recordings, _HINT), plain_trials.wrong_moves),
        plain.review(untrue_reports(recordings, _HINT), plain_trials.untrue_reports),
        *(_bandwidth(context, name, steps) for name, steps in runs.items()),
    ]


def _join_and_leave(context: Context, algorithm: str) -> list[Recording]:
    # Any two nodes can become neighbours when those between them leave.
    most = context.well_linked_size(9)
    cell = Cell(
        algorithm, min(most, 8), 0.75, context.threshold(0.02, _PERIOD_SECONDS), _PERIOD_SECONDS
    )
    with contextlib.closing(Listener(context.fleet)) as listener:
        network = Scenario(context.network, cell, context.conditions, listener)
        _settle(network)
        for change in _CHANGES:
            present = len(network.nodes)
            if change < 0:
                network.remove(min(-change, present - 2))
            else:
                network.add(min(change, most - present))
            _settle(network)
    return network.recordings[1:]


def _settle(network: Scenario) -> None:
    with contextlib.suppress(Unsettled):  # the measurements say more about why
        network.settle()


def _bandwidth(context: Context, algorithm: str, steps: list[Recording]) -> Measurement:
    """Measure the bandwidth under churn by the paper's B_swap, as a share of the fair 1/W."""
    measured, predicted, slowest = [], [], []
    for step in steps:
        expected = forecast(step.setup.cell(step.thresholds[0]), context.conditions.noise_in(step))
        measured.append(fmean(sample(step, 0, *context.conditions.deadlines_in(step)).counted))
        predicted.append(expected.mean)
        _, late = TrialMeans.of(expected.samples).bounds(1, FALSE_ALARM / len(steps))
        slowest.append(expected.mean + late)

    def share(cycles: list[float]) -> float:
        return 100 * (1 - fmean(cycles) / _CYCLES_BETWEEN_CHANGES)

    return Measurement(
        f"{algorithm} bandwidth share",
        share(measured),
        low=share(slowest),
        unit="%",
        hint="The network settles more slowly after a change than the model does from a mix.",
        predicted=share(predicted),
        requirements=("A4", "C8"),
    )
