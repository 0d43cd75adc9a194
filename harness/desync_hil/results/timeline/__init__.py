"""A stored run decoded, an event at a time.

The journal and the serial logs are merged by the host's clock, decoded, dated by the motes' clocks
and sorted. Each step holds only a few seconds of the run. Decoding starts with the first test that
is asked for, as every test configures its motes anew.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from operator import itemgetter
from pathlib import Path

from desync_hil.errors import InputError
from desync_hil.rack.events import Step
from desync_hil.results.journal import has_session, journals
from desync_hil.results.timeline import clocks, packets
from desync_hil.results.timeline.event import Event
from desync_hil.results.timeline.harness import RackJournal
from desync_hil.results.timeline.motes import MoteReader
from desync_hil.results.timeline.serial_line import Piece, pieces
from desync_hil.results.traffic import read_log

_LEAD_IN_SECONDS = 1.0  # so that no frame is cut in two where a test begins
# At the same instant, the host has read first, then decided, and then written.
_FROM_MOTE, _HARNESS, _TO_MOTE = range(3)

_Arrival = tuple[tuple[float, int], int, Piece | Event]


@dataclass(frozen=True)
class Selection:
    test: str | None = None  # a part of its id
    trial: int | None = None
    motes: Collection[int] = ()
    since: float = 0.0
    until: float = math.inf

    def holds(self, event: Event) -> bool:
        return (
            self.since <= event.seconds <= self.until
            and (self.test is None or self.test in (event.test or ""))
            and self.trial in (None, event.trial)
            and (not self.motes or any(map(event.concerns, self.motes)))
        )


def racks_in(folder: Path) -> list[RackJournal]:
    """Return the journal of each rack of a run, or raise InputError if the folder holds no run."""
    try:
        found = [RackJournal(path) for path in journals(folder) if has_session(path)]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if not found:
        raise InputError(f"{folder} holds no run: there is no journal.jsonl with a header in it")
    return found


def timeline(rack: RackJournal, selection: Selection) -> Iterator[Event]:
    since, until = selection.since, selection.until
    starts = [test.seconds for test in rack.tests]
    if selection.test is not None:
        chosen = [index for index, test in enumerate(rack.tests) if selection.test in test.id]
        if not chosen:
            return
        since = max(since, starts[chosen[0]])
        until = min(until, [*starts, math.inf][chosen[-1] + 1])
    start = max((each for each in starts if each <= since), default=0.0)
    arrivals = takewhile(
        lambda arrival: arrival[0][0] <= until + clocks.LONGEST_DELAY_SECONDS,
        _arrivals(rack, start - _LEAD_IN_SECONDS),
    )
    for event in _placed(clocks.in_order(_decoded(rack, arrivals))):
        event.seconds, event.worker = round(max(event.seconds, 0), 6), rack.worker
        if selection.holds(event):
            yield event


def _arrivals(rack: RackJournal, since: float) -> Iterator[_Arrival]:
    def one_way(mote: int, order: int) -> Iterator[_Arrival]:
        to_mote = order == _TO_MOTE
        chunks = (chunk for chunk in read_log(rack.logs[mote], since) if chunk.to_mote == to_mote)
        return (((seconds, order), mote, piece) for seconds, piece in pieces(chunks))

    lines = [one_way(mote, order) for mote in rack.logs for order in (_FROM_MOTE, _TO_MOTE)]
    harness = (((event.seconds, _HARNESS), 0, event) for event in rack.events())
    return heapq.merge(harness, *lines, key=itemgetter(0))


def _decoded(
    rack: RackJournal, arrivals: Iterable[_Arrival]
) -> Iterator[tuple[Event, clocks.Reading | None]]:
    readers = {mote: MoteReader(mote) for mote in rack.logs}
    for (seconds, order), mote, item in arrivals:
        if not isinstance(item, Event):
            yield readers[mote].event(seconds, order == _TO_MOTE, item)
            continue
        if item.mote in readers and item.fields.get("step") == Step.FLASH:
            readers[item.mote] = MoteReader(item.mote)
        elif item.mote in readers and item.fields["type"] == "image":
            readers[item.mote] = MoteReader(item.mote, is_foreign=True)
        yield item, None


def _placed(events: Iterable[Event]) -> Iterator[Event]:
    """Give each event its test and trial. One that names no trial gets the one that was running."""
    test = trial = None
    for event in events:
        if event.kind == "test":
            test, trial = event.test, None
        elif event.fields.get("type") == "session":
            test = trial = None
        elif event.kind == "command" and event.fields.get("name") == packets.CONFIGURE.name:
            trial = None
        elif event.trial is not None and event.kind in ("command", "firing", "harness"):
            trial = event.trial
        event.test, event.trial = test, event.trial or trial
        yield event
