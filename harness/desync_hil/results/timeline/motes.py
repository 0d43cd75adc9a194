"""Turns one mote's traffic into events. It remembers what later messages depend on."""

from desync_hil.results.timeline import packets
from desync_hil.results.timeline.clocks import Clock, Reading
from desync_hil.results.timeline.event import Event
from desync_hil.results.timeline.serial_line import Bytes, Piece, Text
from desync_hil.wire import air, messages, ticks
from desync_hil.wire.framing import Packet
from desync_hil.wire.messages import (
    Answer,
    CurrentSettings,
    Done,
    Firing,
    Heard,
    Hello,
    Message,
    Report,
    Started,
)
from desync_hil.wire.settings import TRIM_PER_PPM, Role, Settings

_LINE_SECONDS_PER_BYTE = 10 / 115_200
_FRAMING_BYTES = 13
_AIR_SECONDS_PER_BYTE = 32e-6
_RSSI_OFFSET_DB = -45  # the CC2420's
_START_AFTER_SFD = 0.002, 0.002
_OWN_AFTER_SFD = -0.0015, -0.000288  # the radio's own delay, after a back-off of up to 1.2 ms
_COUNTER_WRAP = 1 << 16


class MoteReader:
    def __init__(self, id: int, is_foreign: bool = False) -> None:
        """Start to read a mote. `is_foreign` says that it runs a test's own image, whose message
        types need not mean what ours do.
        """
        self._id = id
        self._is_foreign = is_foreign
        self._boot()

    def _boot(self) -> None:
        self._settings: Settings | None = None
        self._clock = Clock()
        self._firing: Firing | None = None
        self._counter: int | None = None
        self._last_sfds: dict[tuple[int, int | None], int] = {}  # by type, and by sender or not

    def event(self, seconds: float, to_mote: bool, piece: Piece) -> tuple[Event, Reading | None]:
        if isinstance(piece, Text):
            return Event(seconds, self._id, "printf", piece.line), None
        if isinstance(piece, Bytes):
            what, data = piece
            text = f"{'to' if to_mote else 'from'} the mote, {what}: {data.hex(' ')}"
            fields = {"to_mote": to_mote, "bytes": data.hex(" ")}
            return Event(seconds, self._id, "bytes", text, fields), None
        if to_mote:
            return self._command(seconds, piece), None
        message = None if self._is_foreign else messages.decode(piece)
        if not message:
            return Event(seconds, self._id, "message", *packets.any_message(piece)), None
        event = Event(seconds, self._id, "", "", message._asdict(), message.trial or None)
        line_seconds = (len(piece.payload) + _FRAMING_BYTES) * _LINE_SECONDS_PER_BYTE
        reading = self._describe(event, message, line_seconds)
        if self._counter is not None and message.counter != (self._counter + 1) % _COUNTER_WRAP:
            event.text += f" [the message counter went from {self._counter} to {message.counter}]"
        self._counter = message.counter
        return event, reading

    def _command(self, seconds: float, packet: Packet) -> Event:
        known = None if self._is_foreign else packets.command_in(packet)
        if not known:
            return Event(seconds, self._id, "command", *packets.any_message(packet))
        if packet.type == packets.SET_CLOCK.type:
            self._clock = Clock(self._clock.ticks_per_second)
        text, fields = known
        fields["token"] = packet.payload[0]
        return Event(seconds, self._id, "command", text, fields, fields.get("trial"))

    def _describe(self, event: Event, message: Message, line_seconds: float) -> Reading | None:
        if isinstance(message, Heard):
            return self._heard(event, message, line_seconds)
        if isinstance(message, Firing):
            event.kind, event.text = "firing", self._firing_text(message, event.fields)
            fire = "fire", self._id, message.trial & 0xFF, message.number & 0xFF
            return Reading(self._clock, message.own, line_seconds, fire, _OWN_AFTER_SFD)
        if isinstance(message, Started):
            event.kind, event.text = "started", f"trial {message.trial}"
            return Reading(self._clock, message.start, 0, ("mix", message.trial), _START_AFTER_SFD)
        if isinstance(message, Report):
            event.kind, event.text = "report", f"k = {message.k} at threshold {message.threshold}"
        elif isinstance(message, Hello) and not message.token:
            self._boot()
            event.kind, event.text = "boot", _hello_text(message)
        elif isinstance(message, Answer):
            event.kind, event.text = "answer", self._answer_text(message, event.fields)
        else:
            sent = {"number": message.number, "frames": message.frames}
            event.kind, event.text = "answer", packets.listed("transmitted", sent)
        return None

    def _answer_text(self, answer: Answer, fields: packets.Fields) -> str:
        if isinstance(answer, Hello):
            return f"hello: {_hello_text(answer)}"
        if isinstance(answer, Done):
            status = packets.name_in(messages.Status, answer.status)
            return f"refused: {status}" if answer.status else "done"
        if isinstance(answer, CurrentSettings):
            if answer.settings != self._settings:
                self._settings = answer.settings
                fast = answer.settings.trim / TRIM_PER_PPM / 1e6
                self._clock = Clock(ticks.TICKS_PER_SECOND * (1 + fast))
            fields["settings"] = answer.settings._asdict()
            return f"settings: {packets.settings_text(answer.settings)}"
        return f"extras: {packets.bits_in(messages.Extra, answer.bits)}"

    def _firing_text(self, firing: Firing, fields: packets.Fields) -> str:
        """Describe a firing. Its gap and move are the node's own figures, in its trimmed time."""

        def milliseconds(start: int) -> float:
            return ticks.between(start, firing.own) / self._clock.ticks_per_second * 1e3

        before, self._firing = self._firing, firing
        parts, gap, move = [], None, None
        if firing.has_prev:
            gap = milliseconds(firing.prev)
            parts.append(f"gap {gap:.3f} ms")
        if self._settings and before and _follows(firing, before):
            move = milliseconds(before.own) - self._settings.period_us / 1e3
            parts.append(f"moved {move:+z.3f} ms")
        parts.append(f"heard {firing.fires_heard}")
        if firing.deferred:
            parts.append("late, as the channel was busy")
        if not firing.sent:
            parts.append("not sent")
        fields |= {"gap_ms": gap, "move_ms": move}
        return f"{firing.number}: {', '.join(parts)}"

    def _heard(self, event: Event, heard: Heard, line_seconds: float) -> Reading:
        message = air.decode(heard.frame) if heard.intact else None
        if heard.intact:
            sender, text, fields = packets.frame_text(heard.frame, message)
        else:
            sender, text, fields = None, f"damaged: {heard.frame.hex(' ')}", {}
        dbm = heard.rssi + _RSSI_OFFSET_DB
        fields |= {"frame": heard.frame.hex(" "), "intact": heard.intact, "dbm": dbm}
        event.fields = fields | {"sfd": heard.sfd, "heard_by": self._id}
        is_base = not self._settings or self._settings.role != Role.NODE
        if is_base and "type" in fields:
            text += self._intervals(heard.sfd, fields["type"], sender)
        if is_base:
            event.mote, event.kind, event.text = sender, "air", f"{text} ({dbm} dBm)"
        else:
            source = "" if sender is None else f" from mote {sender}"
            event.kind, event.text = "heard", f"{text}{source} ({dbm} dBm)"
        delay = line_seconds + (1 + len(heard.frame) + air.FCS_LENGTH) * _AIR_SECONDS_PER_BYTE
        return Reading(self._clock, heard.sfd, delay, _name_of(message), is_witness=is_base)

    def _intervals(self, sfd: int, kind: int, sender: int | None) -> str:
        """Describe the time since the last frame of this type, and since this sender's last one.

        Foreign firmware logs no firings, so its gaps and cycles show only here.
        """
        text = ""
        for name, key in (("gap", (kind, None)), ("cycle", (kind, sender))):
            # With no sender, the second key is the first, and so gives 0.
            seconds = ticks.between(self._last_sfds.get(key, sfd), sfd) / ticks.TICKS_PER_SECOND
            self._last_sfds[key] = sfd
            if seconds > 0:
                text += f", {name} {seconds * 1e3:.3f} ms"
        return text


def _follows(firing: Firing, before: Firing) -> bool:
    return (firing.trial, firing.number) == (before.trial, before.number + 1)


def _name_of(message: air.AirMessage | None) -> tuple[object, ...] | None:
    if isinstance(message, air.Fire):
        return "fire", *message
    if isinstance(message, air.Mix):
        return "mix", message.trial
    return ("probe", *message) if isinstance(message, air.Probe) else None


def _hello_text(hello: Hello) -> str:
    if hello.protocol != messages.PROTOCOL_VERSION:
        return f"protocol {hello.protocol}"
    cause = packets.bits_in(messages.ResetCause, hello.reset_cause)
    faults = packets.bits_in(messages.Fault, hello.faults)
    return f"build {hello.build_id:08x}, reset cause {cause}, faults {faults}"
