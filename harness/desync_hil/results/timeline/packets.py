"""Commands, settings and frames on the air, in words and as data."""

import enum
import struct
from typing import Any

from desync_hil.wire import air, commands, settings
from desync_hil.wire.framing import BROADCAST, Packet
from desync_hil.wire.settings import Role, Settings

Fields = dict[str, Any]

CONFIGURE = commands.configure(Settings(0, Role.OFF))
SET_CLOCK = commands.set_clock(0)
_ARGUMENTS = {
    command.type: (command.name, struct.Struct(layout), names.split())
    for command, layout, names in (
        (commands.IDENTIFY, "", ""),
        (commands.READ_SETTINGS, "", ""),
        (commands.RESEND, "", ""),
        (commands.EXTRAS, "", ""),
        (commands.mix(0, 0), ">HI", "trial seed"),
        (commands.join(0, 0, 0), ">HIB", "trial seed nodes"),
        (commands.probe(0), ">H", "number"),
        (SET_CLOCK, ">I", "ticks"),
    )
}
_FRAMES = {air.Fire: "fire", air.Mix: "mix", air.RadioReport: "report", air.Probe: "probe"}


def listed(name: str, fields: Fields) -> str:
    """Write a name and its fields, as in `mix: trial 7, seed 12`."""
    values = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in fields.items())
    return f"{name}: {values}" if values else name


def name_in(kind: type[enum.IntEnum], value: int) -> str:
    names = {each.value: each.name for each in kind}
    return names.get(value, str(value)).lower().replace("_", " ")


def bits_in(kind: type[enum.IntFlag], value: int) -> str:
    names = [str(each.name).lower().replace("_", " ") for each in kind if value & each]
    if names:
        return " + ".join(names)
    return str(value) if value else "none"


def command_in(packet: Packet) -> tuple[str, Fields] | None:
    """Describe a command in words and as data. Return None unless the packet is one of the
    protocol's commands, with arguments of the right length.
    """
    arguments = packet.payload[1:]
    if not packet.payload:
        return None
    if packet.type == CONFIGURE.type and len(arguments) == settings.LENGTH:
        wanted = Settings.unpack(arguments)
        return f"configure: {settings_text(wanted)}", {"name": CONFIGURE.name, **wanted._asdict()}
    if order := commands.decode_transmit(packet):
        name, fields = "transmit", order._asdict() | {"frame": order.frame.hex(" ") or None}
    elif packet.type in _ARGUMENTS and len(arguments) == _ARGUMENTS[packet.type][1].size:
        name, layout, keys = _ARGUMENTS[packet.type]
        fields = dict(zip(keys, layout.unpack(arguments), strict=True))
    else:
        return None
    return listed(name, fields), {"name": name, **fields}


def settings_text(found: Settings) -> str:
    text = f"id {found.id}, role {name_in(Role, found.role)}, channel {found.channel}"
    if found.role != Role.NODE:
        return text
    algorithm = dict(enumerate(settings.ALGORITHMS)).get(found.algorithm, found.algorithm)
    thresholds = " ".join(f"{each / settings.THRESHOLD_ONE:g}" for each in found.thresholds)
    return (
        f"{text}, power {found.power}, {algorithm}, W {found.nodes}, "
        f"α {found.alpha / settings.ALPHA_ONE:g}, T {found.period_us / 1e3:.3f} ms, "
        f"trim {found.trim / settings.TRIM_PER_PPM:+g} ppm, b {thresholds}"
    )


def any_message(packet: Packet) -> tuple[str, Fields]:
    fields = {"type": packet.type, "payload": packet.payload.hex(" ")}
    to = "" if packet.destination == BROADCAST else f" to {packet.destination}"
    text = f"type {packet.type}{to}: {fields['payload'] or 'no payload'}"
    if packet.payload and packet.payload.isascii():
        characters = packet.payload.decode()
        if characters.isprintable():
            text += f" {characters!r}"
    return text, fields | {"destination": packet.destination}


def frame_text(frame: bytes, message: air.AirMessage | None) -> tuple[int | None, str, Fields]:
    """Return a frame's sender, and the frame in words and as data.

    The sender is None unless the frame's layout is known and names one.
    """
    if message:
        name, fields = _FRAMES[type(message)], message._asdict()
        del fields["source"]
        # A fire has only the low bytes of its trial and its number.
        text = f"fire {message.number}" if isinstance(message, air.Fire) else listed(name, fields)
        return message.source, text, {"name": name, **fields}
    if packet := air.decode_any(frame):
        sender = None if packet.source == BROADCAST else packet.source
        return sender, *any_message(packet)
    return None, frame.hex(" ") or "an empty frame", {}
