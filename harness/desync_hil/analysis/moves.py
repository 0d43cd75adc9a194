"""Whether the update rule explains each cycle of each node, from a listener's timestamps alone.

A cycle runs from one of a node's fires to its next. The fires that the listener heard around it
say what move the rule asks for, and the cycle's length says what move the node made. But the node
and the listener need not have heard the same fires, so a cycle has one of three standings:

- It is *explained* if the two moves agree.
- It is *excused* if they would agree had the node lost the fire before its own, one after it, both,
  or all fires, or if it can have waited for the channel.
- It is a *stray* otherwise.

A cycle is not judged at all if the listener may have missed a fire that the move depends on, or if
another fire is so near to the node's own that the node may have had them in the other order.
"""

import enum
import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from desync_hil.analysis.air_fit import (
    COARSEST_TICK,
    FINE_TICK,
    Fires,
    in_order,
    order_margin,
    own_period,
)
from desync_hil.analysis.convergence import firings_in
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.model import Cell, Noise

#: A fire that was on its way when the mix came may be heard up to so many seconds after it.
IN_FLIGHT = 0.02

# Dating two fires, halving their sum and scaling it by α can lose so many of a timer's ticks.
_TICKS_LOST = 2.5
_PERIOD_ALLOWANCE = 0.005
_ALPHA_ALLOWANCE = 0.05
# A fire that the listener missed lay at least so many periods from those on either side of it.
_SHORTEST_CYCLE = 0.6
# Firmware may leave out its move for so many cycles after a start, until it knows its neighbours.
_FIRST_CYCLES = 2


class Standing(enum.IntEnum):
    """How well the rule accounts for a cycle, from best to worst."""

    EXPLAINED = 0
    EXCUSED = 1
    STRAY = 2


class Move(NamedTuple):
    """One cycle that could be judged. `own` and `end` are places among all fires in order."""

    mote: int
    own: int
    end: int
    began: float
    made: float
    asked: float
    standing: Standing
    #: Whether a lost fire accounts for the move to within the timing error, and the rule does not.
    shows_loss: bool
    lost: int | None  # the sender of that fire, if the loss of one sender's fires is enough
    may_rest: bool = False  # as the node has only just begun, or has a new neighbour

    @property
    def is_rest(self) -> bool:
        """Whether the node stayed put, which the loss of no one sender's fires accounts for."""
        is_unmoved = abs(self.made) < abs(self.asked) / 4
        return is_unmoved and self.standing is Standing.EXCUSED and self.lost is None


class _Cycle(NamedTuple):
    """One cycle of a node, with the others' fires around it in seconds from its own."""

    mote: int
    own: int
    end: int
    began: float
    length: float
    before: list[float]  # the last two fires of other nodes, the nearest first
    heard: list[float]
    senders_before: list[int]
    senders: list[int]

    @property
    def neighbours(self) -> tuple[int, ...]:
        return (*self.senders_before[:1], *self.senders[:1], *self.senders[-1:])


def tolerance(cell: Cell, sigma: float) -> float:
    """Return by how many seconds a correct move may differ from the rule's.

    The back-offs of the fires that a move is made from, and measured by, add up to one whole
    back-off at most. On top of that a timer of 128 Hz may round, unless it is too coarse for the
    cell's threshold anyway. The least that is allowed is what the period itself may be off by.
    """
    back_off = math.sqrt(12) * sigma
    rounding = min(_TICKS_LOST * COARSEST_TICK, cell.threshold * cell.period)
    least = _PERIOD_ALLOWANCE * cell.period + _TICKS_LOST * FINE_TICK + back_off / 2
    return back_off + max(rounding, least)


def judged_moves(cell: Cell, sigma: float, fires: Fires, began: float) -> list[Move]:
    """Judge every cycle that can be, in the order of their ends.

    `sigma` is the timing error in seconds. From the time `began` on, all fires are among `fires`,
    but for those that the listener missed.
    """
    setup, judge = Setup.of(cell), _Judge(cell, sigma)
    period = own_period(setup, fires)
    blind = list(_blind_spots(period, fires, began))
    moves = []
    earlier: dict[int, list[tuple[int, ...]]] = {mote: [] for mote in fires}
    for cycle in _cycles(fires):
        is_one_cycle = firings_in(cycle.length, period) == 1
        known = earlier[cycle.mote]
        may_rest = len(known) < _FIRST_CYCLES or known[-1] != cycle.neighbours
        known.append(cycle.neighbours if is_one_cycle else ())
        if is_one_cycle and judge.can_judge(cycle, blind):
            move = judge.move(cycle)
            has_rested = may_rest and abs(move.made) <= judge.tolerance
            if not (has_rested and (move.standing or move.shows_loss)):
                moves.append(move._replace(may_rest=may_rest))
    return moves


def is_same_phase(noise: Noise, jump: float) -> bool:
    """Return whether a jump, as jumps() gives it, is so small that the node has kept its phase."""
    return jump <= _least_jump(noise)


def chance_of_same_phase(cell: Cell, noise: Noise) -> float:
    """Return the chance that a node draws a phase which is_same_phase() takes for its old one."""
    chance = 2 * _least_jump(noise) / cell.period
    if rule_of(Setup.of(cell)).only_delays:  # each fire pushes near phases nearer still
        chance /= (1 - cell.alpha) ** 2
    return chance


def _least_jump(noise: Noise) -> float:
    return math.sqrt(12) * noise.sigma_ms / 1000 + FINE_TICK


def jumps(cell: Cell, fires: Fires, first_step: float, last_step: float) -> dict[int, float]:
    """Return how far a mix has put each node from where the rule would have had it, in seconds.

    A node that has drawn a new phase is anywhere up to half a period off, and one that has kept its
    phase is not. Nodes that were not heard on both sides of the mix are left out.
    """
    judge = _Judge(cell, 0)
    heard_across = {
        mote
        for mote, times in fires.items()
        if times and times[0] < first_step and times[-1] > last_step + IN_FLIGHT
    }
    found = dict.fromkeys(heard_across, 0.0)
    for cycle in _cycles(fires):
        spans_mix = (
            first_step <= cycle.began + cycle.length and cycle.began <= last_step + IN_FLIGHT
        )
        if spans_mix and cycle.mote in heard_across:
            off = cycle.length - judge.asked(cycle.before[:1], cycle.heard)
            found[cycle.mote] = max(found[cycle.mote], abs(math.remainder(off, cell.period)))
    return found


class _Judge:
    def __init__(self, cell: Cell, sigma: float) -> None:
        self.tolerance = tolerance(cell, sigma)
        self._setup = Setup.of(cell)
        self._rule = rule_of(self._setup)
        self._margin = order_margin(sigma)
        self._longest_wait = math.sqrt(12) * sigma + _TICKS_LOST * COARSEST_TICK

    def can_judge(self, cycle: _Cycle, blind: Sequence[tuple[int, float, float]]) -> bool:
        others = [*cycle.before[:1], *cycle.heard]
        if any(min(abs(at), cycle.length - at) < self._margin for at in others):
            return False
        if not self._rule.needs_prev:
            opens = min(self._setup.period, cycle.length) - self._setup.slot - self._margin
            first, last = opens, cycle.length
        elif cycle.before:
            first, last = cycle.before[0], min([*cycle.heard, cycle.length])
        else:
            return False  # the node may have heard a fire before the listener began
        first, last = cycle.began + first, cycle.began + last
        return not any(
            mote != cycle.mote and start < last and first < stop for mote, start, stop in blind
        )

    def move(self, cycle: _Cycle) -> Move:
        made = cycle.length - self._setup.period
        asked = self.asked(cycle.before[:1], cycle.heard)
        standing, shows_loss, lost = Standing.EXPLAINED, False, None
        if abs(made - asked) > self._margin:
            nearest, lost = min(self._after_losses(cycle), key=lambda each: abs(made - each[0]))
            shows_loss = abs(made - nearest) <= self._margin
            if self._agree(made, asked):
                standing = Standing.EXPLAINED
            elif self._agree(made, nearest) or abs(made - asked) <= self._longest_wait:
                standing = Standing.EXCUSED
            else:
                standing = Standing.STRAY
        place = cycle.mote, cycle.own, cycle.end, cycle.began
        return Move(*place, made, asked, standing, shows_loss, lost)

    def asked(self, before: Sequence[float], heard: Sequence[float]) -> float:
        """Return the rule's move. Fires that came after the node was due have no part in it."""
        setup = self._setup
        prev = before[0] if before else None
        count = bisect(heard, setup.period)
        move = self._rule.move(setup, prev, heard[:count])
        while count < len(heard) and heard[count] <= setup.period + move + self._margin:
            count += 1
            move = self._rule.move(setup, prev, heard[:count])
        return move

    def _after_losses(self, cycle: _Cycle) -> Iterator[tuple[float, int | None]]:
        """Yield each move that lost fires allow, and the sender of a fire that it needs lost."""
        heard = cycle.heard
        yield self.asked(cycle.before[:1], heard), None
        for sender in cycle.senders_before[:1]:
            yield self.asked(cycle.before[1:], heard), sender
        for before in (cycle.before[:1], cycle.before[1:]):
            for place, sender in enumerate(cycle.senders):
                yield self.asked(before, heard[:place] + heard[place + 1 :]), sender
        yield 0.0, None

    def _agree(self, made: float, asked: float) -> bool:
        return abs(made - asked) <= self.tolerance + _ALPHA_ALLOWANCE * abs(asked)


def _cycles(fires: Fires) -> Iterator[_Cycle]:
    ordered = in_order(fires)
    latest: dict[int, int] = {}
    for end, (ended, mote) in enumerate(ordered):
        own, latest[mote] = latest.get(mote), end
        if own is None:
            continue
        began = ordered[own][0]
        # A node that fires twice in a row is not its own neighbour.
        before = [fire for fire in ordered[max(own - 4, 0) : own] if fire[1] != mote][:-3:-1]
        heard = ordered[own + 1 : end]
        yield _Cycle(
            mote,
            own,
            end,
            began,
            ended - began,
            before=[at - began for at, _ in before],
            heard=[at - began for at, _ in heard],
            senders_before=[sender for _, sender in before],
            senders=[sender for _, sender in heard],
        )


def _blind_spots(period: float, fires: Fires, began: float) -> Iterator[tuple[int, float, float]]:
    """Yield a node, and two times between which the listener may have missed one of its fires."""
    apart = _SHORTEST_CYCLE * period
    for mote, times in fires.items():
        if not times:
            yield mote, began, math.inf
            continue
        if times[0] - began > period:
            yield mote, began, times[0] - apart
        for before, after in pairwise(times):
            if firings_in(after - before, period) > 1:
                yield mote, before + apart, after - apart
        yield mote, times[-1] + apart, math.inf
