"""The update rule is the one asked for, going by the firing times at the base station."""

import math

from desync_hil.checks import rules
from desync_hil.checks.context import Context
from desync_hil.checks.cycles import Cycle, cycles_of
from desync_hil.checks.estimates import Estimate, desync_alpha, pco_line
from desync_hil.checks.limits import Z, counted
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.setup import Setup

_PERIOD = 0.5
# Nodes, α, mixes and firings. The weak coupling is still moving nodes after they have reported.
_EXPERIMENTS = ((4, 0.15, 8, 13), (7, 0.8, 20, 3))
_THRESHOLD = 0.1
_ALPHA_ALLOWANCE = 0.004  # firmware may keep α in 8 bits
_SLOT_ALLOWANCE = 0.2e-3  # for a latency that the noise check lets pass
_ALPHA_HINT = "The update uses another α than the one it was given: check its scale and its sign."
_SLOT_HINT = "PCO's listening interval must be the last T/W of the cycle, for this very W."


def check(algorithm: str, context: Context) -> list[Measurement]:
    measurements = []
    for nodes, alpha, mixes, firings in _EXPERIMENTS:
        setup = Setup(algorithm, context.size(nodes), alpha, _PERIOD)
        mixes = math.ceil(mixes * nodes / setup.nodes)
        recordings = [context.observe(setup, firings, [_THRESHOLD]) for _ in range(mixes)]
        cycles = [cycle for cycle in rules.usable(cycles_of(recordings)) if not cycle.is_late]
        if algorithm == "desync":
            measurements += _judge_desync(context, setup, cycles)
        else:
            measurements += [*_judge_pco(context, setup, cycles), _first(context, setup, cycles)]
    return measurements


def _label(name: str, setup: Setup) -> str:
    return f"{name} (W {setup.nodes}, α {setup.alpha:g})"


def _alpha(setup: Setup, estimate: Estimate) -> Measurement:
    margin = Z * estimate.error + _ALPHA_ALLOWANCE
    low, high = setup.alpha - margin, setup.alpha + margin
    return Measurement(_label("estimated α", setup), estimate.value, low, high, hint=_ALPHA_HINT)


def _judge_desync(context: Context, setup: Setup, cycles: list[Cycle]) -> list[Measurement]:
    """The rule's shape is judged with the estimated α, so that the two faults show apart."""
    alpha, name = desync_alpha(context, cycles), _label("moves against the rule", setup)
    shape = rules.rule_breaks(context, name, cycles, rules.HINTS["desync"], alpha.value)
    return [shape, _alpha(setup, alpha)]


def _judge_pco(context: Context, setup: Setup, cycles: list[Cycle]) -> list[Measurement]:
    bound, slot = rules.noise_bound(context), setup.period / setup.nodes
    ignored, outside, points = [], [], []
    for cycle in cycles:
        lefts = [cycle.own.at + setup.period - fire.at for fire in cycle.between]
        near = [left for left in lefts if left < slot + bound]
        case = f"{cycle}, {min(lefts, default=0) * 1e3:.0f} ms before it was due"
        moved = abs(cycle.move) > bound
        if not near and moved:
            outside.append(case)
        elif len(near) == 1 and near[0] > bound and setup.alpha * (slot - near[0]) > 2 * bound:
            if moved:
                points.append((near[0], cycle))
            else:
                ignored.append(case)

    alpha, interval = pco_line(context, points)
    margin = Z * interval.error + _SLOT_ALLOWANCE
    hint = f"{_SLOT_HINT} Here that is {slot * 1e3:.1f} ms."
    most = rules.most_strays(context, cycles)
    name = _label("moves against the rule", setup)
    return [
        counted(_label("fires ignored in the listening interval", setup), ignored, hint, most),
        counted(_label("moves for fires outside it", setup), outside, hint, most),
        _alpha(setup, alpha),
        Measurement(
            _label("estimated listening interval", setup),
            interval.value and interval.value * 1e3,
            (slot - margin) * 1e3,
            (slot + margin) * 1e3,
            "ms",
            hint=hint,
        ),
        rules.rule_breaks(context, name, cycles, rules.HINTS["pco"]),
    ]


def _first(context: Context, setup: Setup, cycles: list[Cycle]) -> Measurement:
    """When a first firing was due is not known, but any fire puts it α·T/W off or more."""
    least = setup.alpha * setup.period / setup.nodes - rules.noise_bound(context)
    firsts = [cycle for cycle in cycles if cycle.own.number == 1 and cycle.knows_prev]
    close = [
        f"mote {cycle.own.mote}, {(cycle.own.at - cycle.prev.at) * 1e3:.1f} ms after another"
        for cycle in firsts
        if cycle.prev and cycle.own.at - cycle.prev.at < least
    ]
    name, hint = "first firings not moved", "PCO listens from the mix on, before it first fires."
    return counted(_label(name, setup), close, hint, rules.most_strays(context, firsts))
