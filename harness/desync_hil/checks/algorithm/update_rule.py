"""The update rule is the one asked for, going by the firing times at the base station."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from desync_hil.analysis.cycles import Cycle, usable_cycles
from desync_hil.analysis.estimates import (
    ALPHA_ALLOWANCE,
    FEWEST_SAMPLES,
    Estimate,
    alpha_of_few,
    desync_alpha,
    pco_line,
    showing_alpha,
)
from desync_hil.analysis.limits import Z, most_errors, move_error_bound
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.rules import DESYNC, PCO, Rule, rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Suspicion
from desync_hil.checks.support import moves
from desync_hil.checks.support.context import Context

_PERIOD_SECONDS = 0.5


class _Experiment(NamedTuple):
    nodes: int
    alpha: float
    firings: int
    mixes: int
    extra_mixes: int  # at most, until every node has shown its α


_WEAK = _Experiment(nodes=4, alpha=0.15, firings=9, mixes=12, extra_mixes=0)
_STRONG = _Experiment(nodes=7, alpha=0.8, firings=3, mixes=20, extra_mixes=100)
_OWN_ALLOWANCE = 0.02  # of α, in one node's few moves, for a latency that the noise check lets pass
_SLOT_ALLOWANCE_SECONDS = 0.2e-3  # for the same
_ALPHA_HINT = "The update uses another α than the one it was given: check its scale and its sign."
_SLOT_HINT = "PCO's listening interval must be the last T/W of the cycle, for this very W."


Judge = Callable[[Context, Setup, list[Cycle]], list[Measurement]]


def check_desync(context: Context) -> Iterator[Measurement]:
    return _check(context, DESYNC, _judge_desync)


def check_pco(context: Context) -> Iterator[Measurement]:
    return _check(context, PCO, _judge_pco)


def _check(context: Context, rule: Rule, judge: Judge) -> Iterator[Measurement]:
    weak = _experiment(context, rule.name, _WEAK)
    try:
        strong = _experiment(context, rule.name, _STRONG)
    except Suspicion:  # with a strong coupling, a wrong rule can put a firing off for good
        yield from judge(context, *weak)
        raise
    of_all = judge(context, *weak) + judge(context, *strong)
    odd, explains_all = _odd_motes(context, rule, [weak, strong])
    yield from [odd, *of_all] if explains_all else [*of_all, odd]


def _experiment(context: Context, algorithm: str, plan: _Experiment) -> tuple[Setup, list[Cycle]]:
    """Run trials in which the nodes take turns, and return the setup and the usable cycles.

    The last turns go to nodes that have not yet moved enough to show their α.
    """
    setup = Setup(algorithm, context.size(plan.nodes), plan.alpha, _PERIOD_SECONDS)
    cycles: list[Cycle] = []

    def add_trial(turn: int) -> None:
        recording = context.record(setup, plan.firings, (), turn)
        cycles.extend(each for each in usable_cycles([recording]) if not each.is_late)

    turns = context.turns(setup.nodes)
    for turn in range(max(math.ceil(plan.mixes * plan.nodes / setup.nodes), len(turns))):
        add_trial(turn)
    for _ in range(plan.extra_mixes):
        seen = Counter(cycle.own.mote for cycle in showing_alpha(context.sigma, cycles))
        groups = ((turn, context.group(setup.nodes, turn)) for turn in turns)
        due = [turn for turn, group in groups if any(seen[m.id] < FEWEST_SAMPLES for m in group)]
        if not due:
            break
        add_trial(due[0])
    return setup, cycles


def _odd_motes(
    context: Context, rule: Rule, experiments: list[tuple[Setup, list[Cycle]]]
) -> tuple[Measurement, bool]:
    """The motes with an α of their own, and whether that is all that is wrong."""
    most, odd = most_errors(2 * context.size()), {}
    for setup, cycles in experiments:
        allowance = ALPHA_ALLOWANCE + _OWN_ALLOWANCE * setup.alpha
        for mote in sorted({cycle.own.mote for cycle in cycles}):
            its = showing_alpha(
                context.sigma, [cycle for cycle in cycles if cycle.own.mote == mote]
            )
            alpha, error = alpha_of_few(context.sigma, its)
            if alpha is not None and abs(alpha - setup.alpha) > most * error + allowance:
                odd[mote] = f"mote {mote} uses α = {alpha:.3g} when it is given {setup.alpha:g}"
    rest = [cycle for _, cycles in experiments for cycle in cycles if cycle.own.mote not in odd]
    broken = sum(moves.breaks_rule(context, cycle) for cycle in rest)
    explains_all = 0 < 2 * len(odd) <= context.size() and broken <= moves.most_strays(context, rest)
    hint = "Every mote must use the α that it was given, in the same rule."
    name = "motes with another α"
    return counted(name, list(odd.values()), hint, cites=[rule.requirement]), explains_all


def _label(name: str, setup: Setup) -> str:
    return f"{name} (W {setup.nodes}, α {setup.alpha:g})"


def _alpha(setup: Setup, estimate: Estimate) -> Measurement:
    margin = Z * estimate.error + ALPHA_ALLOWANCE
    low, high = setup.alpha - margin, setup.alpha + margin
    return Measurement(
        _label("estimated α", setup),
        estimate.value,
        low,
        high,
        hint=_ALPHA_HINT,
        requirements=(rule_of(setup).requirement,),
    )


def _judge_desync(context: Context, setup: Setup, cycles: list[Cycle]) -> list[Measurement]:
    """Judge DESYNC's α and its rule's shape. The shape is judged with the estimated α, so that the
    two faults show apart.
    """
    alpha, name = desync_alpha(context.sigma, cycles), _label("moves against the rule", setup)
    shape = moves.rule_breaks(context, name, cycles, DESYNC.hint, alpha.value, cites=["A1"])
    return [shape, _alpha(setup, alpha)]


def _judge_pco(context: Context, setup: Setup, cycles: list[Cycle]) -> list[Measurement]:
    bound, slot = move_error_bound(context.sigma), setup.slot
    ignored, outside, points = [], [], []
    for cycle in cycles:
        near = PCO.times_left(setup, cycle.heard_times, bound)
        last_left = setup.period - max(cycle.heard_times, default=setup.period)
        case = cycle.finding(f", {last_left * 1e3:.0f} ms before it was due")
        moved = abs(cycle.move) > bound
        if not near and moved:
            outside.append(case)
        elif len(near) == 1 and near[0] > bound and setup.alpha * (slot - near[0]) > 2 * bound:
            if moved:
                points.append((near[0], cycle))
            else:
                ignored.append(case)

    alpha, interval = pco_line(context.sigma, points)
    margin = Z * interval.error + _SLOT_ALLOWANCE_SECONDS
    hint = f"{_SLOT_HINT} Here that is {slot * 1e3:.1f} ms."
    most = moves.most_strays(context, cycles)
    name = _label("moves against the rule", setup)
    return [
        counted(
            _label("fires ignored in the listening interval", setup),
            ignored,
            hint,
            most,
            cites=["A2"],
        ),
        counted(_label("moves for fires outside it", setup), outside, hint, most, cites=["A2"]),
        _alpha(setup, alpha),
        Measurement(
            _label("estimated listening interval", setup),
            None if interval.value is None else interval.value * 1e3,
            (slot - margin) * 1e3,
            (slot + margin) * 1e3,
            "ms",
            hint=hint,
            requirements=("A2",),
        ),
        moves.rule_breaks(context, name, cycles, PCO.hint, cites=["A2"]),
        _first_firings(context, setup, cycles),
    ]


def _first_firings(context: Context, setup: Setup, cycles: list[Cycle]) -> Measurement:
    """Count PCO's first firings that follow another's fire too closely to have been moved by it.

    When a first firing was due is not known, but any fire puts it α·T/W off or more.
    """
    least = setup.alpha * setup.slot - move_error_bound(context.sigma)
    firsts = [cycle for cycle in cycles if cycle.own.number == 1 and cycle.knows_prev]
    gaps = [(cycle.own.mote, cycle.own.at - cycle.prev.at) for cycle in firsts if cycle.prev]
    close = [(mote, gap) for mote, gap in gaps if gap < least]
    cases = [f"mote {mote}, {gap * 1e3:.1f} ms after another" for mote, gap in close]
    name, hint = "first firings not moved", "PCO listens from the mix on, before it first fires."
    if moves.are_ties([gap for _, gap in close]):
        hint = moves.TIE_HINT
    return counted(
        _label(name, setup), cases, hint, moves.most_strays(context, firsts), cites=["A2", "R3"]
    )
