"""Who hears whom, how often a sender waits, and how fast each clock runs.

The motes send probes in turn. One that nobody hears is a misfire, and the others show what each
link loses on its own. A few hundred probes say little about one link, so all links are taken to be
alike and pooled, but for those that lose more than chance explains.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from statistics import fmean, median
from typing import NamedTuple

from desync_hil.analysis.limits import most_events
from desync_hil.analysis.rack_air import RackAir
from desync_hil.wire import air, ticks
from desync_hil.wire.messages import Heard

# The chance that a survey takes an ordinary link for a weak one, which does little harm.
_FALSELY_WEAK = 0.02
# Air differs from some figures if it is so many standard errors beyond a margin around them. The
# loss of the whole rack is held more tightly, as it bounds what firmware could earn by dropping.
_STANDARD_ERRORS, _ERRORS_IN_ALL = 3.5, 2.5
_MARGIN, _MARGIN_IN_ALL = 1.25, 1.1
_LEAST_LOSS, _LEAST_BUSY = 0.0003, 0.002


class Rate(NamedTuple):
    events: int
    tries: int

    @property
    def estimate(self) -> float:
        """The rate to three digits. It is never 0 or 1, as no count can show that."""
        return float(f"{min((self.events + 0.5) / (self.tries + 1), 0.999):.3g}")

    @property
    def least(self) -> float:
        """The lowest rate that the count allows, given that the square root of a count of rare
        events has a standard error of 1/2.
        """
        return max(math.sqrt(self.events) - _STANDARD_ERRORS / 2, 0) ** 2 / max(self.tries, 1)

    @property
    def most(self) -> float:
        return (math.sqrt(self.events + 1) + _STANDARD_ERRORS / 2) ** 2 / max(self.tries, 1)


def _pooled(rates: Collection[Rate]) -> Rate:
    return Rate(sum(rate.events for rate in rates), sum(rate.tries for rate in rates))


def _standing_out(rates: Mapping[int, Rate]) -> list[int]:
    """Return the motes whose rate is surely over twice that of the better half."""
    ordered = sorted(rates.values(), key=lambda rate: rate.estimate)
    usual = _pooled(ordered[: (len(ordered) + 1) // 2])
    return [mote for mote, rate in rates.items() if rate.least > 2 * usual.most]


@dataclass
class Survey:
    base: int
    senders: dict[int, int] = field(default_factory=dict)  # by the probe's number
    # For each mote, its SFD timestamp of each probe. A sender has its own.
    stamps: defaultdict[int, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    waits: Rate = field(default_factory=lambda: Rate(0, 0))  # of firings, for the channel
    foreign: int = 0  # intact frames of others that the base station heard among the probes

    def add(self, mote: int, heard: Heard) -> None:
        probe = air.decode(heard.frame) if heard.intact else None
        if isinstance(probe, air.Probe) and self.senders.get(probe.number) == probe.source:
            self.stamps[mote][probe.number] = heard.sfd
        elif heard.intact and mote == self.base:
            self.foreign += 1

    @property
    def span(self) -> float:
        """Seconds from the first to the last probe that the base station heard from a node."""
        heard = self.stamps[self.base]
        stamps = [heard[number] for number in heard if self.senders[number] != self.base] or [0]
        return ticks.between(stamps[0], stamps[-1]) / ticks.TICKS_PER_SECOND

    @property
    def foreign_rate(self) -> float:
        """How many frames of others the base station heard in a second."""
        return self.foreign / self.span if self.span else 0.0

    def link(self, sender: int, receiver: int) -> tuple[int, int]:
        """How many probes crossed, and how many were sent."""
        sent = [number for number, mote in self.senders.items() if mote == sender]
        return sum(number in self.stamps[receiver] for number in sent), len(sent)

    def links(self) -> dict[tuple[int, int], tuple[int, int]]:
        """Return link() for each sender and each other mote that took part."""
        senders = sorted(set(self.senders.values()))
        return {(a, b): self.link(a, b) for a in senders for b in (self.base, *senders) if a != b}

    def estimate(self) -> RackAir:
        misfires, links = self._losses()
        weak: dict[tuple[int, int], Rate] = {}
        while True:  # each weak link that is set aside lowers the pooled loss
            usual = _pooled([rate for ends, rate in links.items() if ends not in weak]).estimate
            chance = _FALSELY_WEAK / len(links)
            found = {
                ends: rate
                for ends, rate in links.items()
                if ends not in weak and rate.events > most_events(rate.tries, usual, chance)
            }
            if not found:
                break
            weak |= found
        own = tuple((*ends, rate.estimate) for ends, rate in sorted(weak.items()))
        return RackAir(misfires.estimate, usual, self.waits.estimate, own)

    def is_worse_than(self, figures: RackAir) -> bool:
        """Whether this survey shows clearly more loss or more waits than the figures allow.

        It matters little whether a loss is shared, so the two kinds of loss are added up.
        """
        misfires, links = self._losses()
        own = _pooled(links.values())
        error = math.hypot(*(math.sqrt(r.events + 1) / max(r.tries, 1) for r in (misfires, own)))
        least = misfires.estimate + own.estimate - _ERRORS_IN_ALL * error
        allowed = figures.misfire + fmean(figures.loss(*ends) for ends in links)
        return (
            least > _MARGIN_IN_ALL * allowed + _LEAST_LOSS
            or any(
                rate.least > 2 * (figures.misfire + figures.loss(*ends)) + _LEAST_LOSS
                for ends, rate in links.items()
            )
            or self.waits.least > _MARGIN * figures.busy + _LEAST_BUSY
        )

    def differs_from(self, figures: RackAir) -> bool:
        misfires, links = self._losses()
        loss = figures.misfire + fmean(figures.loss(*ends) for ends in links)
        return (
            self.is_worse_than(figures)
            or _MARGIN * (misfires.most + _pooled(links.values()).most) < loss
            or any(2 * rate.most < figures.loss(*ends) for ends, rate in links.items())
            or _MARGIN * self.waits.most < figures.busy
        )

    def _losses(self) -> tuple[Rate, dict[tuple[int, int], Rate]]:
        """The probes that nobody heard, and what each link lost of the others.

        A sender that goes unheard far more often than the rest has a fault of its own. All its
        probes count for its links, so that it does not pass for a lossy room.
        """
        senders = sorted(set(self.senders.values()))
        motes = {self.base, *senders}
        sent: dict[int, list[int]] = {sender: [] for sender in senders}  # the probes' numbers
        heard: dict[int, list[int]] = {sender: [] for sender in senders}
        for number, sender in self.senders.items():
            sent[sender].append(number)
            if any(number in self.stamps[mote] for mote in motes if mote != sender):
                heard[sender].append(number)
        misfires = {a: Rate(len(sent[a]) - len(heard[a]), len(sent[a])) for a in senders}
        for sender in _standing_out(misfires):
            heard[sender] = sent[sender]
            del misfires[sender]
        links = {
            (a, b): Rate(sum(number not in self.stamps[b] for number in heard[a]), len(heard[a]))
            for a in senders
            for b in sorted(motes - {a})
        }
        return _pooled(misfires.values()), links

    def ppm(self, mote: int) -> float | None:
        """How much faster than the base station's this clock runs; None if too little is known.

        The median over distant pairs of probes is deaf to a few late interrupts.
        """
        ours, theirs = self.stamps[mote], self.stamps[self.base]
        shared = [n for n in theirs if n in ours and self.senders[n] != mote]
        long_enough = max(self.span / 3 * ticks.TICKS_PER_SECOND, 1)
        rates = []
        for first, last in combinations(shared, 2):
            span = ticks.between(theirs[first], theirs[last])
            if span >= long_enough:
                rates.append(ticks.between(ours[first], ours[last]) / span)
        return (median(rates) - 1) * 1e6 if len(rates) >= 3 else None
