"""Timing errors and lost fires, from nodes that run free beside the base station.

The motes share no clock, but all nodes date the mix alike, so their logs can be put on one axis.
A firing's *lateness* is when the base station heard it, less when its sender logged it. That is
the sender's back-off. The next node to fire logs how long before its own firing it dated that fire,
and set against the base station's view of the same gap, this gives the hearer's share of the error.
"""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean, median

import numpy as np

from desync_hil.analysis.cycles import Fire, cycles_of, fires_of
from desync_hil.analysis.recording import Recording
from desync_hil.wire import ticks

LAGS = range(1, 9)

# Nodes closer than this contend for the channel, which is not the rack's noise.
_APART_SECONDS = 0.004
# Firings closer than this, which is a back-off and the radio's delay, may collide.
_CLASH_SECONDS = 0.0016
# A timestamp further than this from the usual one is of another frame.
_SAME_FRAME_SECONDS = 0.001

_Key = tuple[int, int]  # mote and firing number


@dataclass
class Losses:
    """The waits and lost fires among the firings that had the channel to themselves.

    Each list holds pairs of a mote and an account of what happened.
    """

    firings: Counter[int] = field(default_factory=Counter)  # by sender
    waits: list[tuple[int, str]] = field(default_factory=list)  # for the channel, all the same
    misfires: list[tuple[int, str]] = field(default_factory=list)  # which the base station missed
    receptions: Counter[int] = field(default_factory=Counter)  # that were due, by node
    miscounts: list[tuple[int, str]] = field(default_factory=list)  # against the base station


@dataclass
class Timing:
    """The timing errors, in seconds, of the firings that had the channel to themselves."""

    #: The model's Δ: when the next node heard a firing, less when its sender dates it.
    errors: list[float] = field(default_factory=list)
    #: The same errors by the mote that fired, and by the one that heard.
    by_sender: defaultdict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    by_hearer: defaultdict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    #: Pairs of errors, by what they are of: one node's firings at each lag, or neighbours'.
    pairs: defaultdict[str, list[tuple[float, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    #: SFD at the base station less the logged firing, about its mean; and the mote.
    log_errors: list[tuple[float, int]] = field(default_factory=list)
    losses: Losses = field(default_factory=Losses)
    prevs: int = 0
    wrong_prevs: list[str] = field(default_factory=list)

    @property
    def sigma(self) -> float | None:
        return float(np.std(self.errors, ddof=1)) if len(self.errors) > 2 else None

    def worst_correlation(self) -> tuple[float | None, str, int]:
        """The correlation furthest beyond chance, what it is of, and from how many pairs."""
        sigma, found = self.sigma, []
        if not sigma:
            return None, "", 1
        for name, pairs in self.pairs.items():
            first, second = (np.array(pairs) - np.mean(self.errors)).T / sigma
            found.append((float(np.mean(first * second)), name, len(pairs)))
        return max(found, key=lambda each: each[0] ** 2 * each[2], default=(None, "", 1))


def measure_timing(recordings: Iterable[Recording]) -> Timing:
    timing = Timing()
    for recording in recordings:
        fires, logged = fires_of(recording), _logged_times(recording)
        alone = _alone(logged)
        lateness = _lateness(fires, logged, alone)
        timing.log_errors += [(late, mote) for (mote, _), late in lateness.items()]
        _add_errors(timing, recording, fires, lateness)
        _add_losses(timing.losses, recording, fires, logged)
    return timing


def count_losses(recording: Recording) -> Losses:
    losses = Losses()
    _add_losses(losses, recording, fires_of(recording), _logged_times(recording))
    return losses


def _logged_times(recording: Recording) -> dict[_Key, float]:
    """Return each logged firing's time in seconds from the mix, which all nodes date alike."""
    return {
        (mote, firing.number): ticks.between(log.start or 0, firing.own) / log.rate
        for mote, log in recording.nodes.items()
        for firing in log.firings
    }


def _alone(logged: dict[_Key, float]) -> set[_Key]:
    ordered = sorted(logged, key=logged.__getitem__)
    close = [
        pair for pair in pairwise(ordered) if logged[pair[1]] - logged[pair[0]] < _APART_SECONDS
    ]
    # What came after the last one is not known.
    return set(ordered[:-1]).difference(*close)


def _lateness(fires: list[Fire], logged: dict[_Key, float], alone: set[_Key]) -> dict[_Key, float]:
    """How long after the logged firing the base station heard it, less the mean of that."""
    heard = {(fire.mote, fire.number): fire.at for fire in fires}
    late = {key: at - logged[key] for key, at in heard.items() if key in alone}
    offset = fmean(late.values()) if late else 0.0
    return {key: each - offset for key, each in late.items()}


def _add_errors(
    timing: Timing, recording: Recording, fires: list[Fire], lateness: dict[_Key, float]
) -> None:
    """Add how each node has dated the fire before its own. Gaps show that with no common clock."""
    misdated: dict[_Key, tuple[float, Fire]] = {}
    for before, fire in pairwise(fires):
        keys = (before.mote, before.number), (fire.mote, fire.number)
        if fire.logged and before.mote != fire.mote and all(key in lateness for key in keys):
            gap = ticks.between(fire.logged.prev, fire.logged.own) / recording.nodes[fire.mote].rate
            error = fire.at - before.at - lateness[keys[1]] - gap
            misdated[keys[0]] = (error if fire.logged.has_prev else np.inf), fire
    usual = median(error for error, _ in misdated.values()) if misdated else 0.0
    if not abs(usual) < 10 * _SAME_FRAME_SECONDS:
        usual = 0.0
    errors, heard_by = {}, {}
    for key, (error, fire) in misdated.items():
        if abs(error - usual) <= _SAME_FRAME_SECONDS:
            errors[key], heard_by[key] = lateness[key] + error, (fire.mote, fire.number)
        else:
            how = "no prev" if np.isinf(error) else f"a prev {error * 1e3:+.1f} ms off"
            timing.wrong_prevs.append(f"mote {fire.mote}'s firing {fire.number} has {how}")
    timing.prevs += len(misdated)
    timing.errors += errors.values()
    for (mote, number), error in errors.items():
        timing.by_sender[mote].append(error)
        timing.by_hearer[heard_by[mote, number][0]].append(error)
        others = {f"a node's firings {lag} apart": (mote, number + lag) for lag in LAGS}
        for name, other in {**others, "neighbours' firings": heard_by[mote, number]}.items():
            if other in errors:
                timing.pairs[name].append((error, errors[other]))


def _add_losses(
    losses: Losses, recording: Recording, fires: list[Fire], logged: dict[_Key, float]
) -> None:
    if not recording.base_is_whole:
        return
    alone, times = _alone(logged), sorted(logged.values())
    heard = {(fire.mote, fire.number) for fire in fires}
    # A node's count is held to the base station's only where that is sure. It is not for a fire
    # that it missed, nor for two that may have collided, of which each receiver may get either.
    unsure = [at for key, at in logged.items() if key not in heard]
    unsure += [first for first, second in pairwise(times) if second - first < _CLASH_SECONDS]
    unsure.sort()
    for mote, log in recording.nodes.items():
        for firing in log.firings:
            if (mote, firing.number) not in alone:
                continue
            losses.firings[mote] += 1
            if firing.deferred:
                losses.waits.append((mote, f"mote {mote}'s firing {firing.number}"))
            if (mote, firing.number) not in heard:
                losses.misfires.append((mote, f"mote {mote}'s firing {firing.number}"))
    for cycle in cycles_of([recording]):
        ends = [(fire.mote, fire.number) for fire in (cycle.own, cycle.end)]
        if cycle.miscount is None or not alone.issuperset(ends):
            continue
        if bisect(unsure, logged[ends[0]]) != bisect(unsure, logged[ends[1]]):
            continue
        losses.receptions[cycle.own.mote] += len(cycle.between)
        for _ in range(abs(cycle.miscount)):
            case = f"{cycle} heard {len(cycle.between) + cycle.miscount} of {len(cycle.between)}"
            losses.miscounts.append((cycle.own.mote, case))
