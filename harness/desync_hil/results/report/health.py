"""Each rack's health, by mote and by link."""

from bisect import bisect
from collections import Counter, defaultdict
from typing import NamedTuple

from desync_hil.results import wording
from desync_hil.results.entries import RackEvent
from desync_hil.results.records import SessionRecord, StoredTestbed
from desync_hil.results.summary import MoteCounts, Summary

_SHADES_FROM = 0.01, 0.02, 0.05, 0.2  # losses


def shade_of(loss: float) -> int:
    """Grade a link by its loss, from 0 for a sound one to 4 for a very bad one."""
    return bisect(_SHADES_FROM, loss)


class MoteHealth(NamedTuple):
    id: int
    role: str
    counts: dict[str, int]
    steps: Counter[str]  # taken to recover it


class Link(NamedTuple):
    heard: int
    sent: int

    @property
    def loss(self) -> float:
        return 1 - self.heard / self.sent if self.sent else 0.0

    @property
    def percent(self) -> str:
        return f"{100 * self.loss:.{int(0 < self.loss < 0.1)}f}"

    @property
    def shade(self) -> int:
        return shade_of(self.loss)


class Links(NamedTuple):
    senders: list[int]
    receivers: list[int]
    by_pair: dict[tuple[int, int], Link]


class RackHealth(NamedTuple):
    name: str
    motes: list[MoteHealth]
    links: Links
    incidents: Counter[tuple[int | None, str, str]]  # by mote, step and detail


def racks(summary: Summary, header: SessionRecord) -> list[RackHealth]:
    return [_rack(summary, each) for each in header.testbeds]


def _rack(summary: Summary, testbed: StoredTestbed) -> RackHealth:
    motes = [mote for mote in summary.motes if mote.rack == testbed.name]
    links = [link for link in summary.links if link.rack == testbed.name]
    events = [event for event in wording.steps(summary) if event.rack == testbed.name]
    by_pair = {(link.sender, link.receiver): Link(link.heard, link.sent) for link in links}
    senders, receivers = (sorted({pair[end] for pair in by_pair}) for end in (0, 1))
    return RackHealth(
        testbed.name,
        _motes(testbed, motes, events),
        Links(senders, receivers, by_pair),
        Counter((event.mote, event.step, event.detail) for event in events),
    )


def _motes(
    testbed: StoredTestbed, motes: list[MoteCounts], events: list[RackEvent]
) -> list[MoteHealth]:
    roles = {mote.id: mote.role for mote in testbed.motes}
    counts = {mote.id: mote.counts for mote in motes}
    steps: dict[int, Counter[str]] = defaultdict(Counter)
    for event in events:
        if event.mote is not None:
            steps[event.mote][event.step] += 1
    return [
        MoteHealth(id, roles.get(id, ""), counts.get(id, {}), steps[id])
        for id in sorted({*counts, *steps})
    ]
