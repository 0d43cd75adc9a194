"""Tells the fires and the mixes among the frames of firmware that does not speak our protocol."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from desync_hil.errors import InputError
from desync_hil.experiment.air_ids import Roll, Voice
from desync_hil.experiment.listener import AirEvent, Origin
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.scenario import is_whole
from desync_hil.plural import plural
from desync_hil.wire import air
from desync_hil.wire.framing import BROADCAST

#: Is given a frame without its length and FCS. Returns the id of the node that fired, or None.
FireFunction = Callable[[bytes], int | None]


class Fire(NamedTuple):
    time: float
    source: int


class MixStep(NamedTuple):
    """A frame of the `mix_type`, or without one, anything that the test does to the nodes."""

    time: float


class AirReader:
    """Finds the fires and mixes among frames. It counts the other frames too, to say why no fire or
    mix was found.
    """

    def __init__(
        self, subject: Observation, motes: Sequence[int], fire: FireFunction | None, channel: int
    ) -> None:
        self._subject = subject
        self.roll = Roll.as_flashed(motes)
        self._fire = fire
        self._channel = channel
        self._types: Counter[int] = Counter()  # of the active messages that are no fires
        self._strangers: Counter[int] = Counter()  # fires, by a source that is none of the motes
        self._unknown: Counter[Origin] = Counter()  # frames that are no active messages
        self._last_unknown = self._last_fire = b""

    def read(self, events: Iterable[AirEvent]) -> list[Fire | MixStep]:
        found: list[Fire | MixStep] = []
        for time, origin, frame in events:
            source = self._source_of_fire(frame) if origin is Origin.HEARD else None
            mote = None if source is None else self.roll.mote_of(_voice(frame, source))
            if mote is not None:
                found.append(Fire(time, mote))
                self._last_fire = frame
            elif source is not None:
                self._strangers[source] += 1
            elif self._is_mix(origin, frame):
                found.append(MixStep(time))
            elif origin is Origin.HEARD and (packet := air.decode_any(frame)):
                self._types[packet.type] += 1
            elif origin is not Origin.TEST:
                self._unknown[origin] += 1
                if origin is Origin.HEARD:
                    self._last_unknown = frame
        return found

    def voices(self, events: Iterable[AirEvent]) -> list[Voice]:
        """Return who each fire says that it is from, whether that is one of the motes or not."""
        frames = [event.frame for event in events if event.origin is Origin.HEARD]
        sources = [(frame, self._source_of_fire(frame)) for frame in frames]
        return [_voice(frame, id) for frame, id in sources if id is not None and id != BROADCAST]

    def _is_mix(self, origin: Origin, frame: bytes) -> bool:
        if self._subject.mix_type is None:
            return origin is Origin.TEST
        packet = air.decode_any(frame)
        if not packet or packet.type != self._subject.mix_type or origin is Origin.DAMAGED:
            return False
        if origin is Origin.TEST:
            return True
        is_ours = self.roll.group in (None, packet.group)
        return is_ours and packet.source in (*self.roll.motes, BROADCAST)

    def _source_of_fire(self, frame: bytes) -> int | None:
        if not self._fire:
            packet = air.decode_any(frame)
            return packet.source if packet and packet.type == self._subject.fire_type else None
        try:
            source: object = self._fire(frame)
        except Exception as error:
            raise InputError(
                f"`fire` raised {error!r} for the frame {frame.hex(' ')}. It is given every frame "
                "on the channel, and must return None for any that is no fire"
            ) from error
        if source is None or source is False:
            return None
        if not is_whole(source):
            raise InputError(f"`fire` must return a node's id or None, not {source!r}")
        return int(source)

    @property
    def strangers(self) -> set[int]:
        """The ids in the fires that came from none of the motes."""
        return set(self._strangers) - {BROADCAST}

    @property
    def has_heard_anything(self) -> bool:
        return bool(self._last_fire or self._types or self._strangers or self._last_unknown)

    def why_no_fire(self) -> str:
        if BROADCAST in self._strangers and not self._fire:
            return (
                f"{self._strangers[BROADCAST]} fires came with no source address, as in TinyOS "
                "1.x. In place of `fire_type`, give a `fire` function that finds the node's id."
            )
        if self._strangers:
            sources = ", ".join(str(source) for source, _ in self._strangers.most_common(4))
            return (
                f"Fires came from other ids ({sources}). If the firmware sets its own, the harness "
                "learns them by restarting the nodes one by one. For that they must fire unasked, "
                "and the test must have sent them nothing before observe()."
            )
        return self.heard_instead("fire" if self._fire else "fire_type")

    def heard_instead(self, argument: str) -> str:
        """Say what was heard in place of a fire or a mix, and to check this argument of
        observe().
        """
        heard = [f"{count} of type {kind}" for kind, count in self._types.most_common(4)]
        if count := self._unknown[Origin.HEARD]:
            example = self._last_unknown.hex(" ")
            heard.append(f"{plural(count, 'frame')} of no TinyOS layout, such as {example}")
        if count := self._unknown[Origin.DAMAGED]:
            heard.append(plural(count, "damaged frame"))
        if heard:
            cure = ", or give a `fire` function" if argument == "fire_type" else ""
            return f"It heard {', '.join(heard)}; check `{argument}`{cure}."
        if self._last_fire:
            return "It heard only fires. If the nodes do not mix themselves, give a `mix`."
        return f"It heard nothing at all. Check that the firmware uses channel {self._channel}."

    def why_broadcasts_miss(self) -> str:
        """Say why the nodes would not take a broadcast, if their own frames show that they would
        not.
        """
        layout, packet = air.layout_of(self._last_fire), air.decode_any(self._last_fire)
        if not (layout and packet):
            seen = f"frames are no TinyOS active messages ({self._last_fire.hex(' ')})"
        elif packet.group != layout.group:
            seen = f"group is {packet.group:#04x}, not TinyOS's default of {layout.group:#04x}"
        else:
            return ""
        return (
            f" Their own {seen}, so rack.broadcast() will not reach them. rack.transmit() sends "
            "any frame."
        )


def _voice(frame: bytes, id: int) -> Voice:
    packet = air.decode_any(frame)
    return Voice(packet.group if packet else None, id)
