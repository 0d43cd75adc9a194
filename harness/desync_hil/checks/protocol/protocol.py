"""The serial line: boot, frames, settings, and commands that must be refused."""

from binascii import crc_hqx
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import (
    Console,
    NotTried,
    require_frames,
    shows_frames,
    status_of,
)
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.optional_parts import lacking
from desync_hil.rack.events import by_cause
from desync_hil.wire import commands, framing, messages, ticks
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import (
    PROTOCOL_VERSION,
    CurrentSettings,
    Done,
    Hello,
    ResetCause,
    Status,
)
from desync_hil.wire.settings import Role, Settings

_CASES = Cases()

_LOWEST = Settings(0, Role.OFF, 0, 2, 11, 0, 1, 10_000, -32_768, (1, 0, 1, 0))
_HIGHEST = Settings(65_534, Role.OFF, 1, 64, 26, 31, 9_999, 60_000_000, 32_767, (49_999,) * 4)
_ESCAPES = Settings(0x7E7D, Role.OFF, alpha=0x7E, trim=0x7D5E, thresholds=(0x7D7D, 0x7E7E, 0x5D, 0))

_OUT_OF_RANGE: list[dict[str, Any]] = [
    {"id": 0xFFFF},
    *({"role": value} for value in (3, 0x81, 255)),
    *({"algorithm": value} for value in (2, 0x81, 255)),
    *({"nodes": value} for value in (0, 1, 65, 0x84)),
    *({"channel": value} for value in (0, 10, 27, 0x2B, 0x8B)),
    *({"power": value} for value in (32, 0x81, 255)),
    *({"alpha": value} for value in (0, 10_000, 0x8001, 65_535)),
    *({"period_us": value} for value in (0, 9_999, 60_000_001, 2**32 - 1)),
    *({"period_us": 2**bit + 10**6} for bit in range(26, 32)),  # for arithmetic that overflows
    {"nodes": 64, "period_us": 319_999},
    {"thresholds": (65_535,) * 4},
    {"thresholds": (50_000, 0, 0, 0)},
    {"thresholds": (0, 50_000, 0, 0)},
    {"thresholds": (0, 0, 50_000, 0)},
    {"thresholds": (0, 0, 0, 50_000)},
]


def check(context: Context) -> Iterator[Measurement]:
    motes = context.fleet.usable
    context.attempt(lambda: context.network.command(dict.fromkeys(motes, commands.IDENTIFY)))
    versions = [mote.hello.protocol for mote in context.fleet.usable if mote.hello]
    version = next((each for each in versions if each != PROTOCOL_VERSION), PROTOCOL_VERSION)
    yield Measurement(
        "protocol version", version, PROTOCOL_VERSION, PROTOCOL_VERSION, requirements=("M2",)
    )
    yield from _CASES.check(context)
    if context.required:
        yield counted(
            "required parts that the firmware lacks",
            context.attempt(lambda: lacking(Console(context, 0), context.required)),
            "--testbed-require asks for them. Firmware has `transmit` if it knows that command, "
            "and an extra if its answer to `extras` has that bit.",
            cites=["E1"],
        )


@_CASES.add(
    "faults in the boot announcement",
    "A mote sends a hello with token 0, counter 0 and trial 0 each time it boots, with the reset "
    "cause from RCSR. Until it is configured, its source is FFFF.",
    cites=["M2", "M3", "M5", "S4"],
)
def _boot(console: Console) -> Iterator[str]:
    mote = console.node
    before = console.hello(mote)
    console.clear()
    if not console.reset(mote):
        raise NotTried(f"the rack has no means to reset {mote}")
    hellos = [each for each in console.sent(mote, Hello) if not each.token]
    if not hellos:
        yield f"{mote} did not announce its boot"
        return
    boot, answer = hellos[-1], console.hello(mote)
    if (boot.counter, boot.trial) != (0, 0):
        yield f"{mote} booted with counter {boot.counter} and trial {boot.trial}"
    if not 0 < boot.reset_cause < 16 or boot.reset_cause & ResetCause.WATCHDOG:
        yield f"{mote} gives its reset cause as {boot.reset_cause}"
    for field in ("faults", "build_id", "image_length", "unique_id"):
        if len({getattr(hello, field) for hello in (before, boot, answer)}) > 1:
            yield f"the {field.replace('_', ' ')} of {mote} differs from hello to hello"
    inspector = console.fleet.capabilities.inspector
    if inspector:
        true = inspector.unique_id(mote.id)
        if boot.unique_id != true:
            yield f"{mote} gives its unique id as {boot.unique_id:08x}, not {true:08x}"
    packets = console.packets(mote)
    source = packets[-1].source
    if source != framing.BROADCAST:
        yield f"{mote} has the source {source} before it is configured"


@_CASES.add(
    "settings not read back",
    "`read settings` must give what `configure` set.",
    cites=["S1", "C6", "C12"],
)
def _read_back(console: Console) -> Iterator[str]:
    """Set and read back settings with the radio off, so that no other channel is used."""
    rng, motes = console.rng, console.fleet.usable
    random = {
        mote: Settings(
            rng.randrange(0xFFFF),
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
        for mote in motes
    }
    ends = _LOWEST, _HIGHEST, _HIGHEST._replace(period_us=320_000), _ESCAPES
    for wanted in (random, *(dict.fromkeys(motes, end) for end in ends)):
        answers = console.ask({mote: commands.configure(new) for mote, new in wanted.items()})
        wrong = {}
        for mote, found in console.read_settings(*motes).items():
            if status := status_of(answers[mote]):
                wrong[mote] = f"status {status} for the valid {wanted[mote]}"
            elif found != wanted[mote]:
                pairs = zip(Settings._fields, found or (), wanted[mote], strict=False)
                fields = [
                    f"{name} is {got}, not {sent}" for name, got, sent in pairs if got != sent
                ]
                wrong[mote] = ", ".join(fields) or "no settings in the answer"
        yield from by_cause(wrong)


@_CASES.add(
    "packets with a wrong header",
    "A mote's packets start with 45, go to FFFF in group 22, and have its id as their source. "
    "Its counter goes up by one for every message.",
    cites=["S4", "M1"],
)
def _headers(console: Console) -> Iterator[str]:
    mote, id = console.node, console.rng.randrange(0x100, 0xFFFF)
    console.set_up({mote: console.settings(mote, Role.OFF, id=id)})
    for command in (commands.IDENTIFY, commands.READ_SETTINGS, commands.RESEND) * 2:
        status = console.status(mote, command)
        may_refuse = command is commands.RESEND and status == Status.WRONG_ROLE
        if status and not may_refuse:
            yield f"{mote} gives status {status} for `{command.name}` with its radio off"
    packets = console.packets(mote)
    for packet in packets:
        wanted = framing.Packet(packet.type, packet.payload, source=id)
        for field in ("source", "destination", "group", "sequence"):
            found = getattr(packet, field)
            if found != getattr(wanted, field):
                yield f"{mote}, with id {id}, sent a packet whose {field} is {found}"
        if messages.decode(packet) is None:
            yield f"{mote} sent a packet of type {packet.type:02X} that is no message"
    log = console.log(mote)
    for first, second in pairwise(log):
        if (second.counter - first.counter) % 0x10000 != 1:
            yield f"the counter of {mote} went from {first.counter} to {second.counter}"
    yield from (f"{mote} is in trial {each.trial}, not 0" for each in log if each.trial)
    if [type(each) for each in log] != [Hello, CurrentSettings, Done] * 2:
        yield f"{mote} answered six commands with {[type(each).__name__ for each in log]}"


@_CASES.add(
    "commands not acknowledged or not answered",
    "A mote answers each 44 frame with 43 and its sequence number, and each command with its "
    "token. It ignores a command's addresses and group.",
    cites=["S3", "S4", "C1"],
)
def _acks(console: Console) -> Iterator[str]:
    """Every token and sequence number is tried, each again if the line loses it."""
    console.set_up({console.node: console.settings(console.node, Role.OFF)})
    for sequence in range(256):
        for _ in range(3):
            complaint = _unanswered(console, sequence)
            if not complaint:
                break
        else:
            yield complaint
            return


def _unanswered(console: Console, sequence: int) -> str:
    mote, token, rng = console.node, max(sequence, 1), console.rng
    addresses = rng.randrange(0xFFFF), rng.randrange(0xFFFF), rng.randrange(256)
    packet = framing.Packet(commands.READ_SETTINGS.type, bytes([token]), *addresses, sequence)
    console.clear()
    console.write(mote, framing.encode(packet))
    console.wait(lambda: console.sent(mote, CurrentSettings), 0)
    if [each.token for each in console.sent(mote, CurrentSettings)] != [token]:
        what = f"token {token:02X}, sent to {packet.destination:04X}"
        return f"{mote} did not answer {what} with sequence number {sequence:02X}"
    ack = framing.Ack(sequence)
    if shows_frames(mote) and not console.wait(lambda: ack in console.frames[mote.id], 0):
        return f"{mote} did not acknowledge sequence number {sequence:02X}"
    return ""


def _bad_settings(valid: Settings) -> Iterator[tuple[str, Command, Status]]:
    for fields in _OUT_OF_RANGE:
        what = " and ".join(f"{field} = {value}" for field, value in fields.items())
        if "role" not in fields:
            what += f" in role {valid.role:d}"
        yield what, commands.configure(valid._replace(**fields)), Status.BAD_VALUE


def _bad_commands(valid: Settings) -> Iterator[tuple[str, Command, Status]]:
    for kind in (0x00, 0x4F, 0x6F, 0x70, 0xD1, 0xFF):
        yield f"the unknown command {kind:02X}", Command("unknown", kind), Status.UNKNOWN_COMMAND
    others = commands.mix(1, 1), commands.join(1, 1, 2), commands.probe(1), commands.set_clock(0)
    configure = commands.configure(valid._replace(alpha=1234))
    for good in (commands.IDENTIFY, commands.READ_SETTINGS, commands.RESEND, configure, *others):
        long, short = good.arguments + b"\0", good.arguments[:-1]
        yield f"a long {good.name}", good._replace(arguments=long), Status.BAD_LENGTH
        if good.arguments:
            yield f"a short {good.name}", good._replace(arguments=short), Status.BAD_LENGTH
    yield from _bad_settings(valid)
    yield "a mix for trial 0", commands.mix(0, 1), Status.BAD_VALUE
    yield "a join for trial 0", commands.join(0, 1, 3), Status.BAD_VALUE
    yield "probe number 0", commands.probe(0), Status.BAD_VALUE
    for nodes in (0, 1, 65):
        yield f"a join with W = {nodes}", commands.join(1, 1, nodes), Status.BAD_VALUE


@_CASES.add(
    "bad commands not refused",
    "A mote must refuse each of these with the status that the protocol gives, and keep its "
    "settings.",
    cites=["C3", "C12"],
)
def _refusals(console: Console) -> Iterator[str]:
    def refuse(what: str, command: Command, status: Status, valid: Settings) -> Iterator[str]:
        answers, wrong = console.ask(dict.fromkeys(motes, command)), {}
        for mote, found in console.read_settings(*motes).items():
            got = status_of(answers[mote])
            if got != status:
                wrong[mote] = f"status {got} for {what}, not {status:d}"
            elif found != valid or answers[mote].trial:
                wrong[mote] = f"{what} was refused, but took effect"
        if wrong:
            console.network.apply(dict.fromkeys(motes, valid))
        yield from by_cause(wrong)

    motes = console.node, console.other
    valid = console.settings(console.node)
    console.set_up(dict.fromkeys(motes, valid))
    for case in _bad_commands(valid):
        yield from refuse(*case, valid)
    brief = valid._replace(period_us=14_999)
    console.set_up(dict.fromkeys(motes, brief))
    yield from refuse("a join with T/W under 5 ms", commands.join(1, 1, 3), Status.BAD_VALUE, brief)
    for role, whose in ((Role.OFF, "with the radio off"), (Role.BASE, "on a base station")):
        valid = valid._replace(role=role)
        console.set_up(dict.fromkeys(motes, valid))
        for command in commands.mix(1, 1), commands.join(1, 1, 3), commands.probe(1):
            yield from refuse(f"a {command.name} {whose}", command, Status.WRONG_ROLE, valid)
        for case in _bad_settings(valid):
            yield from refuse(*case, valid)


def _framed(body: bytes, crc_error: int = 0) -> bytes:
    body += (crc_hqx(body, 0) ^ crc_error).to_bytes(2, "little")
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


class _BadFrame(NamedTuple):
    what: str
    data: bytes
    must_be_dropped: bool = False  # the protocol does not say what becomes of the others


def _bad_frames(command: Command) -> Iterator[_BadFrame]:
    """Yield a command in every kind of bad frame. Those that must be dropped have the sequence
    number 1.
    """
    packet = framing.pack(framing.Packet(command.type, b"\1" + command.arguments))
    body = b"\x44\x01" + packet
    for byte, error in (("low", 0x0001), ("high", 0x8000)):
        what = f"a frame with a bad CRC in the {byte} byte"
        yield _BadFrame(what, _framed(body, error), must_be_dropped=True)
    for sequence in (0x01, 0x44, 0x45):  # these two look like a frame's kind
        for kind in (0x04, 0x46, 0xC4):
            what = f"a frame of the unknown kind {kind:02X}"
            yield _BadFrame(what, _framed(bytes([kind, sequence]) + packet))
        yield _BadFrame("an ack with a packet behind it", _framed(bytes([0x43, sequence]) + packet))
    yield _BadFrame("an ack", _framed(b"\x43\x01"))
    yield _BadFrame("a packet that is no active message", _framed(b"\x44\x01\x01" + packet[1:]))
    for change, how in ((-1, "longer"), (1, "shorter")):
        header = packet[:5] + bytes([packet[5] + change])
        yield _BadFrame(f"a packet {how} than it says", _framed(b"\x44\x01" + header + packet[6:]))
    for length in range(10):
        yield _BadFrame(f"a frame of {length} bytes and a CRC", _framed(body[:length]))
    for what, data in (
        ("a frame that ends in an escape", _framed(body)[:9] + b"\x7d\x7e"),
        ("the end of a frame of over 255 bytes", b"\x7e" + b"\1" * 256 + _framed(body)[1:]),
    ):
        yield _BadFrame(what, data, must_be_dropped=True)


@_CASES.add(
    "bad serial frames not dropped",
    "A mote must drop a frame that has a bad CRC or over 255 bytes. After any bad frame it must "
    "take the next good one.",
    cites=["S2", "C1"],
)
def _framing(console: Console) -> Iterator[str]:
    mote = console.node
    require_frames(mote)
    valid = console.settings(mote, Role.OFF)
    console.set_up({mote: valid})
    ask = framing.encode(framing.Packet(commands.READ_SETTINGS.type, b"\2", sequence=2))
    for what, data, must_be_dropped in _bad_frames(commands.configure(valid._replace(alpha=1234))):
        console.clear()
        console.write(mote, data)
        console.pause(0.005)
        console.write(mote, ask)
        console.wait(lambda: 2 in (each.token for each in console.sent(mote, CurrentSettings)), 0)
        answers = [each for each in console.sent(mote, CurrentSettings) if each.token == 2]
        if not answers:
            yield f"{mote} missed the good frame that followed {what}"
        elif answers[0].settings != valid:
            if must_be_dropped:
                yield f"{mote} obeyed {what}"
            console.set_up({mote: valid})
        elif must_be_dropped and framing.Ack(1) in console.frames[mote.id]:
            yield f"{mote} acknowledged {what}"
        elif must_be_dropped and len(console.log(mote)) > 1:
            yield f"{mote} answered {what}"
    # Bytes between the flags, and more behind the CRC. A shorter frame may be refused or dropped.
    for length, more in product((254, 255, 256, 257, 267), range(3)):
        packet = framing.pack(framing.Packet(commands.IDENTIFY.type, b"\3" * (length - 12)))
        console.clear()
        console.write(mote, _framed(b"\x44\x03" + packet)[:-1] + b"\1" * more + b"\x7e")
        console.flush(mote)
        if length + more > 255 and console.sent(mote, Done):
            yield f"{mote} answered a frame of {length + more} bytes"
    for kind in (commands.IDENTIFY.type, commands.RESEND.type):  # these may be refused or dropped
        console.clear()
        console.write(mote, framing.encode(framing.Packet(kind, b"", sequence=4)))
        if not console.wait(lambda: framing.Ack(4) in console.frames[mote.id], 0):
            yield f"{mote} did not acknowledge the frame of a command that has no token"
        console.flush(mote)
        refusals = [(each.token, int(each.status)) for each in console.sent(mote, Done)]
        if refusals not in ([], [(0, Status.BAD_LENGTH)]):
            yield f"{mote} answered a command that has no token with token and status {refusals}"


@_CASES.add(
    "clocks not set",
    "`set clock` sets the counter that runs at 3.25 MHz, and a hello gives its reading.",
    cites=["C11"],
)
def _set_clock(console: Console) -> Iterator[str]:
    motes = console.fleet.usable
    console.set_up({})
    # These two are 11 minutes apart, so one of them is far from any clock.
    for reading in (0x1234_5678, 0x9234_5678):
        console.network.command(dict.fromkeys(motes, commands.set_clock(reading)))
        console.flush(*motes)
        for mote in motes:
            assert mote.hello
            if not 0 < ticks.between(reading, mote.hello.clock) < 60 * ticks.TICKS_PER_SECOND:
                yield f"{mote} reads {mote.hello.clock:#x} just after it was set to {reading:#x}"
