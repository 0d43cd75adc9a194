"""Nodes join and leave, and the network settles again (the paper's section V-A)."""

from functools import partial
from statistics import fmean

from desync_hil.checks import rules
from desync_hil.checks.context import Context
from desync_hil.checks.cycles import cycles_of
from desync_hil.checks.limits import FALSE_ALARM
from desync_hil.checks.reports import missing_reports, untrue_reports
from desync_hil.errors import NotRun
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.recording import Recording
from desync_hil.experiment.setup import Setup
from desync_hil.experiment.trial import sample
from desync_hil.model import ALGORITHMS, forecast
from desync_hil.model.trials import TrialMeans

_PERIOD = 0.5
_CHANGES = (-3, 2, -1, 3)
_CYCLES_BETWEEN_CHANGES = 100  # as in the paper
_HINT = "After nodes join or leave, each must go on with the new W and count its firings afresh."


def check(context: Context) -> list[Measurement]:
    if context.size() < 3:
        raise NotRun("it takes three nodes for one to leave")
    runs = {name: context.attempt(partial(_churn, context, name)) for name in ALGORITHMS}
    recordings = [recording for steps in runs.values() for recording in steps]
    cycles = rules.usable(cycles_of(recordings))
    return [
        rules.rule_breaks(context, "moves against the rule after a change", cycles, _HINT),
        missing_reports(recordings, _HINT)[1],
        untrue_reports(recordings, _HINT),
        *(_bandwidth(context, name, steps) for name, steps in runs.items()),
    ]


def _churn(context: Context, algorithm: str) -> list[Recording]:
    network, everyone = context.network, context.rack.nodes(context.size(9))
    present = everyone[:8]
    setup = Setup(algorithm, len(present), 0.75, _PERIOD)
    recordings = [context.settle(network.mix(setup, [context.threshold(0.02, _PERIOD)]))]
    for change in _CHANGES:
        if change < 0:
            present = network.rng.sample(present, max(2, len(present) + change))
        else:
            present = present + [mote for mote in everyone if mote not in present][:change]
        recordings.append(context.settle(network.regroup(recordings[-1], present)))
    return recordings[1:]


def _bandwidth(context: Context, algorithm: str, steps: list[Recording]) -> Measurement:
    """The paper's equation for B_swap, as a share of the fair 1/W."""
    measured, predicted, slowest = [], [], []
    for step in steps:
        expected = forecast(step.setup.cell(step.thresholds[0]), context.noise)
        measured.append(
            fmean(sample(step, 0, *context.deadlines(step.setup, step.thresholds)).counted)
        )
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
    )
