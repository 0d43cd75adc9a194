"""Puts readings of the motes' clocks on the host's time axis.

A message comes some time after the reading in it, and never before. So the base station's clock is
set as late as its quickest messages allow, and between those it keeps its own time. A node's clock
is then tied to the base station's by the frames that both have dated: exactly by a mix or a probe,
and to within a back-off by each fire. The delays of USB or a network thus move all motes alike.
Without such a frame, a node's clock is treated as the base station's is.
"""

import heapq
import math
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from desync_hil.results.timeline.event import Event
from desync_hil.wire import ticks

_DRIFT = 100e-6  # of a mote's crystal against the host's, at most
_SLIP_SECONDS = 1.0  # a message that seems later than this shows that the clock has jumped
_WITNESS_SECONDS = 0.5  # by which the base station's copy of a frame may come before or after
#: No event is dated earlier than this before it came.
LONGEST_DELAY_SECONDS = 2 * (_SLIP_SECONDS + _WITNESS_SECONDS)


class Clock:
    """Dates the readings of one mote's clock, for as long as nothing sets that clock."""

    def __init__(self, ticks_per_second: float = ticks.TICKS_PER_SECOND) -> None:
        self.ticks_per_second = ticks_per_second
        self._ticks, self._seconds = 0, -math.inf

    def by_arrival(self, reading: int, latest: float) -> float:
        seconds = self._seconds + self._since(reading) * (1 + _DRIFT)
        return self._set(reading, seconds if 0 <= latest - seconds < _SLIP_SECONDS else latest)

    def within(self, reading: int, earliest: float, latest: float) -> float:
        return self._set(reading, min(max(self._seconds + self._since(reading), earliest), latest))

    def _since(self, reading: int) -> float:
        return ticks.between(self._ticks, reading) / self.ticks_per_second

    def _set(self, reading: int, seconds: float) -> float:
        self._ticks, self._seconds = reading, seconds
        return seconds


class Reading(NamedTuple):
    """When an event happened, by its mote's clock."""

    clock: Clock
    ticks: int
    least_delay: float  # in seconds, from then until the host can have had the message
    frame: Hashable = None  # names the frame on the air that it belongs to
    after_sfd: tuple[float, float] = (0.0, 0.0)  # how long after that frame, at least and at most
    is_witness: bool = False  # whether it is the base station's


def in_order(arrivals: Iterable[tuple[Event, Reading | None]]) -> Iterator[Event]:
    """Take events that are dated by their arrival, date them by their readings, and sort them."""
    dated: list[tuple[float, int, Event]] = []
    for count, (arrival, event) in enumerate(_dated(arrivals)):
        heapq.heappush(dated, (event.seconds, count, event))
        while dated and dated[0][0] < arrival - LONGEST_DELAY_SECONDS:
            yield heapq.heappop(dated)[2]
    yield from (event for _, _, event in sorted(dated))


def _dated(arrivals: Iterable[tuple[Event, Reading | None]]) -> Iterator[tuple[float, Event]]:
    """Date each event by its reading, and yield it with the time of its arrival.

    Each waits until the base station has had time to pass on its frame.
    """
    waiting: deque[tuple[float, Event, Reading | None]] = deque()
    sfds: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()  # its arrival, and the SFD

    def release() -> tuple[float, Event]:
        arrival, event, reading = waiting.popleft()
        while sfds and next(iter(sfds.values()))[0] < arrival - _WITNESS_SECONDS:
            sfds.popitem(last=False)
        if reading and reading.frame in sfds:
            earliest, latest = (sfds[reading.frame][1] + each for each in reading.after_sfd)
            event.seconds = reading.clock.within(reading.ticks, earliest, latest)
        elif reading:
            event.seconds = reading.clock.by_arrival(reading.ticks, arrival - reading.least_delay)
        return arrival, event

    for event, reading in arrivals:
        arrival = event.seconds
        while waiting and abs(arrival - waiting[0][0]) > _WITNESS_SECONDS:
            yield release()
        if reading and reading.is_witness:
            event.seconds = reading.clock.by_arrival(reading.ticks, arrival - reading.least_delay)
            if reading.frame:
                sfds.setdefault(reading.frame, (arrival, event.seconds))
            waiting.append((arrival, event, None))
        else:
            waiting.append((arrival, event, reading))
    while waiting:
        yield release()
