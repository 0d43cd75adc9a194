"""Nothing changes when a clock wraps, or passes the point where its sign bit flips."""

from functools import partial

from desync_hil.analysis.cycles import Cycle, usable_cycles
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support import moves, plain_trials
from desync_hil.checks.support.audit import unconverged_nodes, untrue_reports
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.wire import commands, ticks

_PERIOD_SECONDS = 0.25
# Brief mixes cross while nodes still move far. PCO's comparisons span less time, so it takes more.
_BRIEF_MIXES = {"desync": 24, "pco": 80}
# These cross during the run of good firings.
_WHOLE_MIXES = 8
_BOUNDARIES = (0, 0, 0, ticks.WRAP // 2)
_HINT = "This is at the timer's wrap. Compare times only through their signed difference."


def check(context: Context) -> list[Measurement]:
    breaks, whole, seen = [], [], 0
    for algorithm, mixes in _BRIEF_MIXES.items():
        setup, cycles = Setup(algorithm, context.size(4), 0.35, _PERIOD_SECONDS), []
        for count in range(mixes + _WHOLE_MIXES):
            boundary, is_brief = _BOUNDARIES[count % len(_BOUNDARIES)], count < mixes
            recording = context.attempt(partial(_cross, context, setup, boundary, is_brief))
            if not is_brief:
                whole.append(recording)
            cycles += [c for c in usable_cycles([recording]) if _is_near(c, boundary)]
        name = f"{algorithm} moves against the rule at the wrap"
        breaks.append(moves.rule_breaks(context, name, cycles, _HINT, cites=["A5"]))
        seen += len(cycles)
    plain = PlainTrials(context, "the wrap")
    return [
        Measurement(
            "cycles seen at the wrap",
            seen,
            low=sum(_BRIEF_MIXES.values()) // 2,
            hint="`set clock` must set the timer that dates firings.",
            requirements=("C11",),
        ),
        *(plain.review(each, plain_trials.wrong_moves) for each in breaks),
        plain.review(untrue_reports(whole, _HINT), plain_trials.untrue_reports),
        plain.review(unconverged_nodes(whole, _HINT), plain_trials.wrong_moves),
    ]


def _cross(context: Context, setup: Setup, boundary: int, is_brief: bool) -> Recording:
    """Run a trial in which each mote's clock crosses the boundary at its own moment."""
    network, thresholds = context.network, [context.threshold(0.1, _PERIOD_SECONDS)]
    orders = {}
    for mote in (*network.prepare(setup, thresholds), context.fleet.base):
        periods = network.rng.uniform(1, 2) if is_brief else network.rng.uniform(3, 9)
        lead = round(periods * _PERIOD_SECONDS * ticks.TICKS_PER_SECOND)
        orders[mote] = commands.set_clock((boundary - lead) % ticks.WRAP)
    network.command(orders)
    recording = context.mix(setup, thresholds)
    return context.run(recording, 3) if is_brief else context.settle(recording)


def _is_near(cycle: Cycle, boundary: int) -> bool:
    assert cycle.end.logged
    since = ticks.between(boundary, cycle.end.logged.own) / ticks.TICKS_PER_SECOND
    return -0.5 * _PERIOD_SECONDS < since < 1.5 * _PERIOD_SECONDS
