"""What the base station hears, on one time axis."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote
from desync_hil.wire import air, ticks
from desync_hil.wire.messages import Heard, Hello, Message, Transmitted


@dataclass(frozen=True)
class Frame:
    """An active message. `time` is in seconds since the test first used the rack."""

    time: float
    source: int
    type: int
    payload: bytes
    destination: int


class Origin(enum.Enum):
    HEARD = enum.auto()
    DAMAGED = enum.auto()
    TEST = enum.auto()  # the base station sent it, or the test did something else to the nodes


class AirEvent(NamedTuple):
    time: float
    origin: Origin
    frame: bytes = b""


class Listener:
    """Keeps what the base station hears, dated by its clock, which is tied to the host's once a
    boot.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.frames: list[Frame] = []
        #: Unless it is None, this gets frames of every kind, and what the test does between them.
        self.events: list[AirEvent] | None = None
        self.layouts: dict[int, air.Layout] = {}  # of the last active message from each source
        self.sending = b""  # what the base station has last been told to send
        self._fleet = fleet
        self._base = fleet.base
        self.began = fleet.backend.now()
        self._last: tuple[int, float, float] | None = None  # SFD, its time, and when it arrived
        fleet.lines.watchers.append(self._watch)

    def close(self) -> None:
        self._fleet.lines.watchers.remove(self._watch)

    def _watch(self, mote: Mote, message: Message) -> None:
        if mote is not self._fleet.base:
            return
        if isinstance(message, Hello) or mote is not self._base:
            self._base, self._last = mote, None
        if isinstance(message, Heard):
            time = self._time(message.sfd)
            self._note(time, Origin.HEARD if message.intact else Origin.DAMAGED, message.frame)
            packet = air.decode_any(message.frame) if message.intact else None
            if packet:
                self.layouts[packet.source] = air.layout_of(message.frame) or air.Layout.USUAL
                fields = packet.source, packet.type, packet.payload, packet.destination
                self.frames.append(Frame(time, *fields))
        elif isinstance(message, Transmitted) and message.frames:
            self._note(self._time(message.last_sfd), Origin.TEST, self.sending)

    def note_action(self, time: float | None = None) -> None:
        """Note that the test has done something to the nodes, by default at the last
        frame's time.
        """
        latest = self._last[1] if self._last else self._fleet.backend.now() - self.began
        self._note(latest if time is None else time, Origin.TEST, b"")

    def _note(self, time: float, origin: Origin, frame: bytes) -> None:
        if self.events is not None:
            self.events.append(AirEvent(time, origin, frame))

    def _time(self, sfd: int) -> float:
        time = arrival = self._fleet.backend.now() - self.began
        if self._last:
            last_sfd, last_time, last_arrival = self._last
            step = (sfd - last_sfd) % ticks.WRAP
            # Only the host can tell how often the clock has wrapped in a long silence.
            unexplained = (arrival - last_arrival) * ticks.TICKS_PER_SECOND - step
            step += round(unexplained / ticks.WRAP) * ticks.WRAP
            time = last_time + step / ticks.TICKS_PER_SECOND
        self._last = sfd, time, arrival
        return time
