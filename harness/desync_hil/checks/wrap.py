"""Nothing changes when a clock wraps, or passes the point where its sign bit flips."""

from functools import partial

from desync_hil.checks import rules
from desync_hil.checks.context import Context
from desync_hil.checks.cycles import Cycle, cycles_of
from desync_hil.checks.reports import missing_reports, untrue_reports
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.recording import Recording
from desync_hil.experiment.setup import Setup
from desync_hil.model import ALGORITHMS
from desync_hil.wire import commands, ticks

_PERIOD = 0.25
_BOUNDARIES = (0,) * 12 + (ticks.WRAP // 2,) * 6
_HINT = "This is at the timer's wrap. Compare times only through their signed difference."


def check(context: Context) -> list[Measurement]:
    recordings, cycles = [], []
    for algorithm in ALGORITHMS:
        setup = Setup(algorithm, context.size(4), 0.35, _PERIOD)
        for boundary in _BOUNDARIES:
            recordings.append(context.attempt(partial(_cross, context, setup, boundary)))
            plain = rules.usable(cycles_of(recordings[-1:]))
            cycles += [cycle for cycle in plain if _is_near(cycle, boundary)]
    return [
        Measurement(
            "cycles seen at the wrap",
            len(cycles),
            low=len(recordings),
            hint="`set clock` must set the timer that dates firings.",
        ),
        rules.rule_breaks(context, "moves against the rule at the wrap", cycles, _HINT),
        untrue_reports(recordings, _HINT),
        missing_reports(recordings, _HINT)[1],
    ]


def _cross(context: Context, setup: Setup, boundary: int) -> Recording:
    """Each clock gets there at its own moment, while the nodes are still moving."""
    network, thresholds = context.network, [context.threshold(0.1, _PERIOD)]
    orders = {}
    for mote in (*network.prepare(setup, thresholds), context.rack.base):
        lead = network.rng.uniform(1.5, 3.5) * _PERIOD * ticks.TICKS_PER_SECOND
        orders[mote] = commands.set_clock((boundary - round(lead)) % ticks.WRAP)
    network.command(orders)
    return context.settle(network.mix(setup, thresholds))


def _is_near(cycle: Cycle, boundary: int) -> bool:
    assert cycle.own.logged
    since = ticks.between(boundary, cycle.own.logged.own) / ticks.TICKS_PER_SECOND
    return -1.5 * _PERIOD < since < _PERIOD
