"""A node's own log holds all that its rule depends on, with none of the back-offs' noise.

So each move can be worked out again far more closely than the base station sees it.
"""

import random
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

from desync_hil.checks.support import rules
from desync_hil.checks.support.console import DELAYS, Console, milliseconds
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.estimates import ALPHA_ALLOWANCE
from desync_hil.checks.support.limits import counted
from desync_hil.checks.support.promises import complaints
from desync_hil.experiment.measurement import Measurement
from desync_hil.wire import commands
from desync_hil.wire.messages import Firing, Started
from desync_hil.wire.settings import ALGORITHMS, ALPHA_ONE, Settings

_RUNS = 4  # of each algorithm, with random settings
_JOINS = 25
# The neighbour's period over the node's. DESYNC needs a fire in each of two cycles in a row, and
# PCO one that slides through its listening interval.
_SLOWER = {"desync": (1.0, 1.1), "pco": (1.25, 1.6)}
_INTERVAL_ALLOWANCE, _EXACTLY = 0.2, 0.002  # ms
WAITING = 3.0  # ms before a firing is due, from which a fire may be heard during its back-off


class Run(NamedTuple):
    algorithm: int
    nodes: int
    period_us: int
    alpha: int
    firings: int
    slower: float = 0  # the neighbour's period over the node's; by default, as suits the algorithm

    @classmethod
    def drawn(cls, algorithm: int, rng: random.Random) -> Self:
        nodes, alpha = rng.randint(2, 8), rng.randrange(ALPHA_ONE // 20, ALPHA_ONE)
        return cls(algorithm, nodes, rng.randint(5_000 * nodes, 80_000), alpha, 25)

    @property
    def longest_cycle(self) -> float:
        """Of either node, in seconds."""
        return 2 * self.period_us / 1e6


def check(context: Context) -> Iterator[Measurement]:
    rng = context.network.rng
    for algorithm, name in enumerate(ALGORITHMS):
        context.progress(name)
        runs = [Run.drawn(algorithm, rng) for _ in range(_RUNS)]
        found = [
            text
            for run in runs
            for text in complaints(context, partial(beside_a_free_node, run), rng.randrange(64))
        ]
        yield counted(f"{name} moves against the node's own log", found, rules.HINTS[name])
    found = [
        text
        for algorithm in range(len(ALGORITHMS))
        for text in complaints(context, partial(across_joins, algorithm), rng.randrange(64))
    ]
    hint = (
        "A node that is firing keeps its phase on `join`, with any move that it has made. It "
        "counts the fires that it hears afresh."
    )
    yield counted("faults in the first cycle after a join", found, hint)


def start(run: Run, console: Console, seed: int | None = None) -> tuple[Settings, int]:
    """The neighbour is slower and never moves, so its fires come one at a time, at any phase.

    Returns the settings of the node under test, and the trial.
    """
    node, other = console.node, console.other
    algorithm, nodes, period_us, alpha, _, ratio = run
    common: dict[str, Any] = {"algorithm": algorithm, "nodes": nodes, "trim": 0}
    ours = console.settings(node, **common, period_us=period_us, alpha=alpha)
    slower = round(period_us * (ratio or console.rng.uniform(*_SLOWER[ALGORITHMS[algorithm]])))
    console.set_up(
        {node: ours, other: console.settings(other, **common, period_us=slower, alpha=1)}
    )
    return ours, console.mix(node, other, seed=seed)


def beside_a_free_node(run: Run, console: Console, exact: bool = False) -> Iterator[str]:
    """With `exact`, the node is held to the protocol's exact numbers."""
    node, other = console.node, console.other
    ours, trial = start(run, console)
    firings = console.firings(node, trial, run.firings, run.longest_cycle)
    if not any(each.fires_heard for each in firings):
        yield f"{node} hears none of {other}'s fires"
    for before, firing in pairwise(firings):
        if before.sent and firing.fires_heard and milliseconds(before.own, firing.prev) < -DELAYS:
            yield (
                f"{node} counts a fire from before its firing {before.number} as after it, "
                "but one that is heard while waiting for the channel comes first"
            )
        if wrong := _wrong_move(ours, before, firing, exact):
            yield f"{node} {wrong}"


def across_joins(algorithm: int, console: Console, exact: bool = False) -> Iterator[str]:
    """Only those cycles count in which the neighbour's fire came well before the join."""
    node, run = console.node, Run(algorithm, 2, 60_000, 5_000, firings=2)
    ours, trial = start(run, console)
    for _ in range(_JOINS):
        console.firings(node, trial, run.firings, run.longest_cycle)
        console.pause(console.rng.uniform(0.5, 1) * run.period_us / 1e6)
        earlier, trial = trial, console.network.next_number()
        console.do(node, commands.join(trial, 1, run.nodes))
        first = console.expect(node, Firing, trial, 1, run.longest_cycle)[0]
        before = console.sent(node, Firing, earlier)[-1]
        joined = [each.start for each in console.sent(node, Started, trial)]
        if exact and before.fires_heard and not first.has_prev:
            yield f"{node} forgets `prev` at a `join`"
        if not joined or first.number != 1 or not first.has_prev:
            continue
        heard, at = milliseconds(before.own, first.prev), milliseconds(before.own, joined[0])
        if heard > 0 and heard + WAITING < at < run.period_us / 1e3 - WAITING:
            if first.fires_heard:
                yield f"{node} counts a fire from before a `join` as one of the new trial"
            as_one_trial = first._replace(number=before.number + 1, fires_heard=1)
            if wrong := _wrong_move(ours, before, as_one_trial):
                yield f"{node}, told to join meanwhile, {wrong}"


def _wrong_move(ours: Settings, before: Firing, firing: Firing, exact: bool = False) -> str:
    if not (due := expected_move(ours, before, firing, exact)):
        return ""
    period = ours.period_us / 1e3
    (wanted, allowance), move = due, milliseconds(before.own, firing.own) - period
    allowance = _EXACTLY if exact else allowance
    if move >= wanted - allowance and (move <= wanted + allowance or firing.deferred):
        return ""
    return (
        f"moved {move:+.3f} ms, not {wanted:+.3f}, after firing {before.number} "
        f"with W = {ours.nodes}, α = {ours.alpha / ALPHA_ONE:g} and T = {period:g} ms"
    )


def expected_move(
    settings: Settings, before: Firing, firing: Firing, exact: bool = False
) -> tuple[float, float] | None:
    """The move between two firings and its allowance, in ms. None if the log does not tell."""
    if firing.number != before.number + 1 or firing.fires_heard > 1:
        return None
    if not (before.sent and firing.sent):
        return None
    if not firing.fires_heard:
        return 0.0, DELAYS
    alpha, period = settings.alpha / ALPHA_ONE, settings.period_us / 1e3
    heard = milliseconds(before.own, firing.prev)
    if ALGORITHMS[settings.algorithm] == "pco":
        pull = max(0, period / settings.nodes - max(0, period - heard))
        move, allowance = max(0, heard - period) + alpha * pull, alpha * _INTERVAL_ALLOWANCE
    elif heard > period - WAITING or (before.has_prev and not (before.fires_heard or exact)):
        return None  # firmware may take such a fire for no `next`, and so old a one for no `prev`
    else:
        pull = (milliseconds(before.own, before.prev) + heard) / 2 if before.has_prev else 0
        move, allowance = alpha * pull, 0
    return move, DELAYS + allowance + ALPHA_ALLOWANCE * abs(pull)
