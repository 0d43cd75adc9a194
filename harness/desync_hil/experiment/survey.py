"""Who hears whom, and how fast each clock runs, from probes that the nodes send in turn."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations
from statistics import median

from desync_hil.wire import air, ticks
from desync_hil.wire.messages import Heard


@dataclass
class Survey:
    base: int
    senders: dict[int, int] = field(default_factory=dict)  # by the probe's number
    # For each mote, its SFD timestamp of each probe. A sender has its own.
    stamps: defaultdict[int, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))

    def add(self, mote: int, heard: Heard) -> None:
        probe = air.decode(heard.frame) if heard.intact else None
        if isinstance(probe, air.Probe) and self.senders.get(probe.number) == probe.source:
            self.stamps[mote][probe.number] = heard.sfd

    @property
    def span(self) -> float:
        """Seconds from the first to the last probe that the base station heard."""
        stamps = list(self.stamps[self.base].values()) or [0]
        return ticks.between(stamps[0], stamps[-1]) / ticks.TICKS_PER_SECOND

    def link(self, sender: int, receiver: int) -> tuple[int, int]:
        """How many probes crossed, and how many were sent."""
        sent = [number for number, mote in self.senders.items() if mote == sender]
        return sum(number in self.stamps[receiver] for number in sent), len(sent)

    def links(self) -> dict[tuple[int, int], tuple[int, int]]:
        """link() for each sender and each other mote that took part."""
        senders = sorted(set(self.senders.values()))
        return {(a, b): self.link(a, b) for a in senders for b in (self.base, *senders) if a != b}

    def ppm(self, mote: int) -> float | None:
        """How much faster than the base station's this clock runs; None if too little is known.

        The median over distant pairs of probes is deaf to a few late interrupts.
        """
        ours, theirs = self.stamps[mote], self.stamps[self.base]
        shared = [n for n in theirs if n in ours and self.senders[n] != mote]
        long_enough = max(self.span / 3 * ticks.TICKS_PER_SECOND, 1)
        rates = [
            ticks.between(ours[first], ours[last]) / span
            for first, last in combinations(shared, 2)
            if (span := ticks.between(theirs[first], theirs[last])) >= long_enough
        ]
        return (median(rates) - 1) * 1e6 if len(rates) >= 3 else None
