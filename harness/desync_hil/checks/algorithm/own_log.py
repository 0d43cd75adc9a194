"""A node's own log holds all that its rule depends on, with none of the back-offs' noise.

So each move can be worked out again far more closely than the base station sees it.
"""

import math
import random
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

from desync_hil.analysis.estimates import ALPHA_ALLOWANCE
from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.analysis.moment import Finding
from desync_hil.analysis.rules import DESYNC, PCO, WAITING_SECONDS, rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support.case import complaints
from desync_hil.checks.support.console import DELAY_MS, Console, milliseconds
from desync_hil.checks.support.context import Context
from desync_hil.wire import commands
from desync_hil.wire.messages import Firing, Started
from desync_hil.wire.settings import ALGORITHMS, ALPHA_ONE, Settings

_TRIALS = 4  # of each algorithm, with random settings
_JOINS = 25
# The neighbour's period over the node's. DESYNC needs a fire in each of two cycles in a row, and
# PCO one that slides through its listening interval.
_SLOWER = {"desync": (1.0, 1.1), "pco": (1.25, 1.6)}
_EXACTLY_MS = 0.002
WAITING_MS = WAITING_SECONDS * 1e3
_AFTER_LATE = "; a busy channel had made that firing late, and the next is counted from `own`"


class PairTrial(NamedTuple):
    """The node under test beside a neighbour that never moves."""

    algorithm: str
    nodes: int
    period_us: int
    alpha: int
    firings: int
    slower: float = 0  # the neighbour's period over the node's; by default, as suits the algorithm

    @classmethod
    def drawn(cls, algorithm: str, rng: random.Random) -> Self:
        nodes, alpha = rng.randint(2, 8), rng.randrange(ALPHA_ONE // 20, ALPHA_ONE)
        return cls(algorithm, nodes, rng.randint(5_000 * nodes, 80_000), alpha, 25)

    @property
    def longest_cycle(self) -> float:
        """The most seconds that a cycle of either node can take."""
        return 2 * self.period_us / 1e6


def check(context: Context) -> Iterator[Measurement]:
    rng, follows_rules = context.network.rng, True
    for rule in (DESYNC, PCO):
        context.progress(rule.name)
        pairs = [PairTrial.drawn(rule.name, rng) for _ in range(_TRIALS)]
        found = [
            text
            for pair in pairs
            for text in complaints(context, partial(beside_a_free_node, pair), rng.randrange(64))
        ]
        name = f"{rule.name} moves against the node's own log"
        yield counted(name, found, rule.hint, cites=[rule.requirement, "R3", "R5"])
        follows_rules = follows_rules and not found
    found = [
        text
        for algorithm in ALGORITHMS
        for text in complaints(context, partial(across_joins, algorithm), rng.randrange(64))
    ]
    hint = (
        "A node that is firing keeps its phase on `join`, with any move that it has made. It "
        "counts the fires that it hears afresh."
    )
    if not follows_rules:
        hint = "Moves are wrong with no `join` too, so mend that first."
    yield counted("faults in the first cycle after a join", found, hint, cites=["C8"])


def start(pair: PairTrial, console: Console, seed: int | None = None) -> tuple[Settings, int]:
    """Start a trial of the pair, and return the settings of the node under test and the trial.

    The neighbour is slower and never moves, so its fires come one at a time, at any phase.
    """
    node, other = console.node, console.other
    algorithm, nodes, period_us, alpha, _, ratio = pair
    common: dict[str, Any] = {"algorithm": ALGORITHMS.index(algorithm), "nodes": nodes, "trim": 0}
    ours = console.settings(node, **common, period_us=period_us, alpha=alpha)
    slower = round(period_us * (ratio or console.rng.uniform(*_SLOWER[algorithm])))
    console.set_up(
        {node: ours, other: console.settings(other, **common, period_us=slower, alpha=1)}
    )
    return ours, console.mix(node, other, seed=seed)


def beside_a_free_node(pair: PairTrial, console: Console, exact: bool = False) -> Iterator[str]:
    """Hold each move of a node to the rule, beside a neighbour that never moves.

    With `exact`, the node is held to the protocol's exact numbers.
    """
    node, other = console.node, console.other
    ours, trial = start(pair, console)
    firings = console.firings(node, trial, pair.firings, pair.longest_cycle)
    if not any(each.fires_heard for each in firings):
        yield f"{node} hears none of {other}'s fires"
    for before, firing in pairwise(firings):
        moment = console.moment(node, before, firing, pair.period_us / 1e6)
        if before.sent and firing.fires_heard and milliseconds(before.own, firing.prev) < -DELAY_MS:
            yield Finding(
                f"{node} counts a fire from before its firing {before.number} as after it, "
                "but one that is heard while waiting for the channel comes first",
                moment,
            )
        if wrong := _wrong_move(ours, before, firing, exact):
            yield Finding(f"{node} {wrong}", moment)


def across_joins(algorithm: str, console: Console, exact: bool = False) -> Iterator[str]:
    """Hold a node to the rule in cycles in which it is told to join a new trial.

    Only those cycles count in which the neighbour's fire came well before the join.
    """
    node, pair = console.node, PairTrial(algorithm, 2, 60_000, 5_000, firings=2)
    ours, trial = start(pair, console)
    for _ in range(_JOINS):
        console.firings(node, trial, pair.firings, pair.longest_cycle)
        console.pause(console.rng.uniform(0.5, 1) * pair.period_us / 1e6)
        earlier, trial = trial, console.network.next_number()
        console.do(node, commands.join(trial, 1, pair.nodes))
        first = console.expect(node, Firing, trial, 1, pair.longest_cycle)[0]
        before = console.sent(node, Firing, earlier)[-1]
        joined = [each.start for each in console.sent(node, Started, trial)]
        if exact and before.fires_heard and not first.has_prev:
            yield f"{node} forgets `prev` at a `join`"
        if not joined or first.number != 1 or not first.has_prev:
            continue
        heard, at = milliseconds(before.own, first.prev), milliseconds(before.own, joined[0])
        if heard > 0 and heard + WAITING_MS < at < pair.period_us / 1e3 - WAITING_MS:
            moment = console.moment(node, before, first, pair.period_us / 1e6)
            if first.fires_heard:
                text = f"{node} counts a fire from before a `join` as one of the new trial"
                yield Finding(text, moment)
            as_one_trial = first._replace(number=before.number + 1, fires_heard=1)
            if wrong := _wrong_move(ours, before, as_one_trial):
                yield Finding(f"{node}, told to join meanwhile, {wrong}", moment)


class Expected(NamedTuple):
    """The moves that a node may make, in ms. The first is the one that the model makes."""

    moves: list[float]
    allowance: float
    #: The longest move of a node that fires as soon as it has received the fire. A shorter one may
    #: lead to a time that has passed by then, and so the node may log any time up to this one.
    at_once: float = -math.inf

    def allows(self, move: float, is_deferred: bool) -> bool:
        for wanted in self.moves:
            longest = math.inf if is_deferred else max(wanted + self.allowance, self.at_once)
            if wanted - self.allowance <= move <= longest:
                return True
        return False


def _wrong_move(ours: Settings, before: Firing, firing: Firing, exact: bool = False) -> str:
    expected = expected_move(ours, before, firing, exact)
    if not expected:
        return ""
    period = ours.period_us / 1e3
    move = milliseconds(before.own, firing.own) - period
    if expected.allows(move, firing.deferred):
        return ""
    return (
        f"moved {move:+.3f} ms, not {expected.moves[0]:+.3f}, after firing {before.number} "
        f"with W = {ours.nodes}, α = {ours.alpha / ALPHA_ONE:g} and T = {period:g} ms"
        f"{_AFTER_LATE if before.deferred else ''}"
    )


def expected_move(
    settings: Settings, before: Firing, firing: Firing, exact: bool = False
) -> Expected | None:
    """Return the moves that are allowed between two firings, or None if the log does not tell."""
    if firing.number != before.number + 1 or firing.fires_heard > 1:
        return None
    if not (before.sent and firing.sent):
        return None
    if not firing.fires_heard:
        return Expected([0.0], _EXACTLY_MS if exact else DELAY_MS)
    alpha, period = settings.alpha / ALPHA_ONE, settings.period_us / 1e6
    setup = Setup(ALGORITHMS[settings.algorithm], settings.nodes, alpha, period)
    rule = rule_of(setup)
    if rule.needs_prev and before.has_prev and not (before.fires_heard or exact):
        return None  # firmware may take so old a fire for no `prev`
    prev = milliseconds(before.own, before.prev) / 1e3 if before.has_prev else None
    fire = milliseconds(before.own, firing.prev) / 1e3
    allowed = rule.allowed_moves(setup, prev, fire)
    if not allowed:
        return None
    pull = (allowed[0] - rule.move(setup._replace(alpha=0), prev, [fire])) / alpha
    rounding = alpha * rule.interval_allowance_seconds + ALPHA_ALLOWANCE * abs(pull)
    allowance = _EXACTLY_MS if exact else DELAY_MS + rounding * 1e3
    at_once = fire + WAITING_SECONDS - period
    return Expected([move * 1e3 for move in allowed], allowance, at_once * 1e3)
