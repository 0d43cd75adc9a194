"""A network that has converged keeps its fair slots."""

from functools import partial
from itertools import pairwise

from desync_hil.analysis.cycles import cycles_of, fires_of, usable_cycles
from desync_hil.analysis.limits import most_events
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support import moves, plain_trials
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.plain_trials import PlainTrials
from desync_hil.model import ALGORITHMS

_PERIOD_SECONDS = 0.5
_HOLD_CYCLES = 50
_HOLD_CYCLES_MAX = 500
# A lost fire shifts its neighbours by up to 3/8 of a slot, which shrinks by 0.78 a cycle.
_RECOVERY_CYCLES = 10
_SETTLED, _FAIR = 0.003, 0.02


def check(context: Context) -> list[Measurement]:
    measurements = []
    for algorithm in ALGORITHMS:
        # Slots are judged only while no node loses a fire, from a neighbour or not.
        setup = Setup(algorithm, context.well_linked_size(8), 0.75, _PERIOD_SECONDS)
        recording, settled_at = context.attempt(partial(_hold, context, setup))
        measurements += _judge(context, recording, settled_at)
    return [*measurements, context.watchdog_resets()]


def _hold(context: Context, setup: Setup) -> tuple[Recording, float]:
    threshold = context.threshold(_SETTLED, _PERIOD_SECONDS)
    recording = context.settle(context.mix_apart(setup, [threshold]))
    settled_at = max((fire.at for fire in fires_of(recording)), default=0.0)
    start = firings = max(len(log.firings) for log in recording.nodes.values())
    while firings < start + _HOLD_CYCLES_MAX:
        owed = _HOLD_CYCLES - len(_calm_slots(recording, settled_at)) // setup.nodes
        if owed <= 0:
            break
        firings += owed + 1
        context.run(recording, firings)
    return recording, settled_at


def _calm_slots(recording: Recording, settled_at: float) -> list[tuple[float, int]]:
    """Each slot's length and the mote that ends it, but for those soon after a lost fire."""
    fires, others = fires_of(recording), recording.setup.nodes - 1
    lost_at = [
        cycle.end.at
        for cycle in cycles_of([recording])
        if len(cycle.between) < others or cycle.miscount != 0
    ]
    # The loss shows only at the end of the cycle that it fell in.
    spans = [
        (at - 1.5 * _PERIOD_SECONDS, at + _RECOVERY_CYCLES * _PERIOD_SECONDS) for at in lost_at
    ]
    known_until = fires[-1].at - 1.5 * _PERIOD_SECONDS if fires else 0
    return [
        (fire.at - before.at, fire.mote)
        for before, fire in pairwise(fires)
        if settled_at < fire.at < known_until and not any(a <= fire.at <= b for a, b in spans)
    ]


def _judge(context: Context, recording: Recording, settled_at: float) -> list[Measurement]:
    setup = recording.setup
    name, fair = setup.algorithm, setup.slot
    slots = _calm_slots(recording, settled_at)
    taken_over = f"{len(slots) // setup.nodes} cycles that lost no fire"
    length, mote = max(slots, key=lambda slot: abs(slot[0] - fair), default=(None, None))
    held = [fire for fire in fires_of(recording) if fire.at > settled_at]
    lost = [
        f"mote {id}'s firing {number}"
        for id in recording.nodes
        for first, second in pairwise(fire.number for fire in held if fire.mote == id)
        for number in range(first + 1, second)
    ]
    cycles = [cycle for cycle in usable_cycles([recording]) if cycle.own.at > settled_at]
    hint = "The update rule must go on after a node has reported."
    breaks = moves.rule_breaks(
        context, f"{name} moves against the rule", cycles, hint, cites=["A4"]
    )
    return [
        counted(
            f"{name} fires lost in steady state",
            lost if recording.base_is_whole else [],
            "More than the air accounts for.",
            most_events(len(held) + len(lost), 1.25 * context.loss_in([recording])),
            cites=["F1"],
        ),
        Measurement(
            f"{name} worst slot error",
            None if length is None else abs(length - fair) * 1e3,
            high=max(_FAIR, 6 * recording.thresholds[0]) * _PERIOD_SECONDS * 1e3,
            unit="ms",
            detail=f"mote {mote}, in {taken_over}" if slots else taken_over,
            hint="The network does not keep its fair slots after it has converged.",
            requirements=("A4",),
        ),
        PlainTrials(context, "the report").review(breaks, plain_trials.wrong_moves),
    ]
