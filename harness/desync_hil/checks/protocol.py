"""Identity, settings, and commands that are bad or repeated."""

from collections.abc import Iterator
from functools import partial

from desync_hil.checks.context import Context
from desync_hil.checks.limits import counted
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.setup import Setup
from desync_hil.rack.mote import Mote
from desync_hil.wire import commands, framing
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import PROTOCOL_VERSION, CurrentSettings, Done
from desync_hil.wire.settings import Role, Settings

_OUT_OF_RANGE = {
    "id": (0xFFFF,),
    "role": (3,),
    "algorithm": (2,),
    "nodes": (1, 65),
    "channel": (10, 27),
    "power": (32,),
    "alpha": (0, 10_000),
    "period_us": (9_999, 60_000_001),
    "thresholds": ((0, 0, 0, 50_000),),
}


def check(context: Context) -> list[Measurement]:
    parts = _identity, _read_back, _refusals, _repeats
    return [each for part in parts for each in context.attempt(partial(part, context))]


def _identity(context: Context) -> list[Measurement]:
    rack = context.rack
    context.network.command(dict.fromkeys(rack.usable, commands.IDENTIFY))
    hellos = [mote.hello for mote in rack.usable if mote.hello]
    version = max((hello.protocol for hello in hellos), key=lambda v: v != PROTOCOL_VERSION)
    measurements = [Measurement("protocol version", version, PROTOCOL_VERSION, PROTOCOL_VERSION)]

    mote = rack.nodes(1)[0]
    boots, mote.settings = mote.tally["boots"], None
    if rack.reset(mote):
        context.network.command({mote: commands.IDENTIFY})
        rack.lines.discard()
        hint = "A mote must send a hello with token 0 each time it boots."
        announced = mote.tally["boots"] - boots
        name = "boot announcements after a reset"
        measurements.append(Measurement(name, announced, 1, detail=str(mote), hint=hint))
    return measurements


def _read_back(context: Context) -> list[Measurement]:
    """With the radio off, so that no other channel is used."""
    rng = context.network.rng
    wanted = {
        mote: Settings(
            mote.id,
            Role.OFF,
            algorithm=rng.randrange(2),
            nodes=rng.randint(2, 64),
            channel=rng.randint(11, 26),
            power=rng.randrange(32),
            alpha=rng.randint(1, 9_999),
            period_us=rng.randint(320_000, 60_000_000),
            trim=rng.randint(-32_000, 32_000),
            thresholds=tuple(rng.randrange(50_000) for _ in range(4)),
        )
        for mote in context.rack.usable
    }
    context.network.apply(wanted)
    wrong = [str(mote) for mote, sent in wanted.items() if _settings(context, mote) != sent]
    hint = "`read settings` must give what `configure` set."
    return [counted("motes that read back other settings", wrong, hint)]


def _bad_commands(valid: Settings) -> Iterator[tuple[str, Command]]:
    good = commands.configure(valid._replace(alpha=1234))
    yield "an unknown command", Command("unknown", 0x5F)
    yield "a short configure", good._replace(arguments=good.arguments[:-1])
    yield "a long configure", good._replace(arguments=good.arguments + b"\0")
    yield "a mix with the radio off", commands.mix(1, 1)
    for field, values in _OUT_OF_RANGE.items():
        for value in values:
            bad = Settings._make({**valid._asdict(), field: value}.values())
            yield f"{field} = {value}", commands.configure(bad)


def _refusals(context: Context) -> list[Measurement]:
    rack, mote, obeyed = context.rack, context.rack.nodes(1)[0], []
    valid = context.network.idle_settings(mote, Role.OFF)
    for what, command in _bad_commands(valid):
        context.network.apply({mote: valid})
        if rack.lines.ask({mote: command}) and not mote.acked:
            raise Disturbance(Symptom.NO_ANSWER, [mote], f"no answer to {command.name}")
        refused = isinstance(mote.answer, Done) and mote.answer.status
        mote.settings = None
        if not refused or _settings(context, mote) != valid:
            obeyed.append(what)

    context.network.apply({mote: valid})
    command = commands.configure(valid._replace(alpha=0x1234))
    frame = framing.encode(framing.Packet(command.type, b"\0" + command.arguments, sequence=0))
    rack.hardware.write(mote.id, frame.replace(b"\x12\x34", b"\x12\x35"))
    if _settings(context, mote) != valid:
        obeyed.append("a frame with a bad CRC")
    mote.settings = None
    hint = f"{mote} must refuse each of these, and keep its settings."
    return [counted("bad commands not refused", obeyed, hint)]


def _repeats(context: Context) -> list[Measurement]:
    network = context.network
    recording = network.mix(Setup("desync", context.size(4), 0.5), ())
    starts = {id: log.start for id, log in recording.nodes.items()}
    assert recording.mixer is not None
    mixer = context.rack.motes[recording.mixer]
    for _ in range(2):  # the first could be lost on the air
        network.command({mixer: commands.mix(recording.number, recording.seed)})
        network.linger(recording, 0.2)
    again = [f"mote {id}" for id, log in recording.nodes.items() if log.start != starts[id]]
    hint = "The host repeats a command whose answer was lost; the same mix must not go out twice."
    return [counted("nodes restarted by a repeated mix", again, hint)]


def _settings(context: Context, mote: Mote) -> Settings | None:
    boots = mote.tally["boots"]
    context.network.command({mote: commands.READ_SETTINGS})
    if mote.tally["boots"] > boots:
        raise Disturbance(Symptom.REBOOTED, [mote], "rebooted")
    return mote.answer.settings if isinstance(mote.answer, CurrentSettings) else None
