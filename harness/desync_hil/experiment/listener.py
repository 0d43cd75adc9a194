"""The active messages that the base station hears, on one time axis."""

from dataclasses import dataclass

from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote
from desync_hil.wire import air, ticks
from desync_hil.wire.messages import Heard, Hello, Message


@dataclass(frozen=True)
class Frame:
    """An active message. `time` is in seconds since the test first used the rack."""

    time: float
    source: int
    type: int
    payload: bytes
    destination: int


class Listener:
    """Times come from the base station's clock, which is tied to the host's once a boot."""

    def __init__(self, fleet: Fleet) -> None:
        self.frames: list[Frame] = []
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
            if message.intact and (packet := air.decode_any(message.frame)):
                fields = packet.source, packet.type, packet.payload, packet.destination
                self.frames.append(Frame(time, *fields))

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
