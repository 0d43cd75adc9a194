"""The update rule is the one asked for, going by the firing times at the base station."""

import math
from collections import Counter
from collections.abc import Iterator

from desync_hil.checks.support import rules
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.cycles import Cycle, cycles_of
from desync_hil.checks.support.estimates import (
    ALPHA_ALLOWANCE,
    FEWEST_SAMPLES,
    Estimate,
    alpha_of_few,
    desync_alpha,
    pco_line,
    telling,
)
from desync_hil.checks.support.limits import Z, counted, most_errors
from desync_hil.errors import FirmwareError
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.setup import Setup

_PERIOD = 0.5
# Nodes, α, firings, mixes, and the most extra mixes until every node has shown its α.
_WEAK, _STRONG = (4, 0.15, 9, 12, 0), (7, 0.8, 3, 20, 100)
_OWN_ALLOWANCE = 0.02  # of α, in one node's few moves, for a latency that the noise check lets pass
_SLOT_ALLOWANCE = 0.2e-3  # for the same
_ALPHA_HINT = "The update uses another α than the one it was given: check its scale and its sign."
_SLOT_HINT = "PCO's listening interval must be the last T/W of the cycle, for this very W."


def check(algorithm: str, context: Context) -> Iterator[Measurement]:
    judge = _judge_desync if algorithm == "desync" else _judge_pco
    weak = _experiment(context, algorithm, *_WEAK)
    try:
        strong = _experiment(context, algorithm, *_STRONG)
    except FirmwareError:  # with a strong coupling, a wrong rule can put a firing off for good
        yield from judge(context, *weak)
        raise
    of_all = judge(context, *weak) + judge(context, *strong)
    odd, explains_all = _odd_motes(context, [weak, strong])
    yield from [odd, *of_all] if explains_all else [*of_all, odd]


def _experiment(
    context: Context, algorithm: str, nodes: int, alpha: float, firings: int, mixes: int, extra: int
) -> tuple[Setup, list[Cycle]]:
    """The nodes take turns. The last turns are those of nodes that have not moved enough."""
    setup = Setup(algorithm, context.size(nodes), alpha, _PERIOD)
    cycles: list[Cycle] = []

    def observe(turn: int) -> None:
        recording = context.observe(setup, firings, (), turn)
        cycles.extend(each for each in rules.usable(cycles_of([recording])) if not each.is_late)

    turns = context.turns(setup.nodes)
    for turn in range(max(math.ceil(mixes * nodes / setup.nodes), len(turns))):
        observe(turn)
    for _ in range(extra):
        seen = Counter(cycle.own.mote for cycle in telling(context, cycles))
        groups = ((turn, context.group(setup.nodes, turn)) for turn in turns)
        due = [turn for turn, group in groups if any(seen[m.id] < FEWEST_SAMPLES for m in group)]
        if not due:
            break
        observe(due[0])
    return setup, cycles


def _odd_motes(
    context: Context, experiments: list[tuple[Setup, list[Cycle]]]
) -> tuple[Measurement, bool]:
    """The motes with an α of their own, and whether that is all that is wrong."""
    most, odd = most_errors(2 * context.size()), {}
    for setup, cycles in experiments:
        allowance = ALPHA_ALLOWANCE + _OWN_ALLOWANCE * setup.alpha
        for mote in sorted({cycle.own.mote for cycle in cycles}):
            its = telling(context, [cycle for cycle in cycles if cycle.own.mote == mote])
            alpha, error = alpha_of_few(context, its)
            if alpha is not None and abs(alpha - setup.alpha) > most * error + allowance:
                odd[mote] = f"mote {mote} uses α = {alpha:.3g} when it is given {setup.alpha:g}"
    rest = [cycle for _, cycles in experiments for cycle in cycles if cycle.own.mote not in odd]
    broken = sum(rules.breaks_rule(context, cycle) for cycle in rest)
    explains_all = 0 < 2 * len(odd) <= context.size() and broken <= rules.most_strays(context, rest)
    hint = "Every mote must use the α that it was given, in the same rule."
    return counted("motes with another α", list(odd.values()), hint), explains_all


def _label(name: str, setup: Setup) -> str:
    return f"{name} (W {setup.nodes}, α {setup.alpha:g})"


def _alpha(setup: Setup, estimate: Estimate) -> Measurement:
    margin = Z * estimate.error + ALPHA_ALLOWANCE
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
        _first(context, setup, cycles),
    ]


def _first(context: Context, setup: Setup, cycles: list[Cycle]) -> Measurement:
    """When a first firing was due is not known, but any fire puts it α·T/W off or more."""
    least = setup.alpha * setup.period / setup.nodes - rules.noise_bound(context)
    firsts = [cycle for cycle in cycles if cycle.own.number == 1 and cycle.knows_prev]
    gaps = [(cycle.own.mote, cycle.own.at - cycle.prev.at) for cycle in firsts if cycle.prev]
    close = [(mote, gap) for mote, gap in gaps if gap < least]
    cases = [f"mote {mote}, {gap * 1e3:.1f} ms after another" for mote, gap in close]
    name, hint = "first firings not moved", "PCO listens from the mix on, before it first fires."
    if rules.are_ties([gap for _, gap in close]):
        hint = rules.TIE_HINT
    return counted(_label(name, setup), cases, hint, rules.most_strays(context, firsts))
