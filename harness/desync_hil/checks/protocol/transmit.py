"""The optional `transmit` command, in firmware that has it."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.support import sender
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import ON_AIR_SECONDS, Console, Unmet
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.cut_short import hears_after, in_mid_frame
from desync_hil.checks.support.optional_parts import if_it_transmits
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import air, commands, framing, ticks
from desync_hil.wire.messages import Heard, Status, Transmitted
from desync_hil.wire.settings import Role

_CASES = Cases()

_FRAME = bytes(range(1, 21))
_TICKS_PER_US = ticks.TICKS_PER_SECOND / 1e6
# From the end of a gap to the SFD: the turnaround and the preamble, and at most a slow processor.
_LEAST_DELAY_US, _MOST_DELAY_US, _MOST_US_FOR_A_BYTE = 250, 1_500, 20  # µs


def check(context: Context) -> Iterator[Measurement]:
    return if_it_transmits(context, "faults in `transmit`", _CASES.check(context))


def _set_up(console: Console) -> None:
    """The node under test sends, as a second base station."""
    console.set_up({console.node: console.settings(console.node, Role.BASE)})


def _is_empty(sent: Transmitted) -> bool:
    return (sent.frames, sent.first_sfd, sent.last_sfd) == (0, 0, 0)


def _copies(console: Console, frame: bytes = _FRAME) -> list[Heard]:
    console.pause(0.01)
    console.flush(console.base, console.node)
    return [each for each in console.sent(console.base, Heard) if each.frame == frame]


@_CASES.add(
    "bad `transmit` commands not refused",
    "A mote must refuse each of these with the status that the protocol gives, and send nothing.",
    cites=["T3"],
)
def _refusals(console: Console) -> Iterator[str]:
    node, good = console.node, commands.transmit(1, _FRAME)
    head, raw = good.arguments[:9], commands.transmit(1, b"", raw=True).arguments
    _set_up(console)
    for what, arguments, status in (
        ("a short command", head[:-1], Status.BAD_LENGTH),
        ("a frame of 126 bytes", head + bytes(126), Status.BAD_LENGTH),
        ("a raw frame of 128 bytes", raw + bytes(128), Status.BAD_LENGTH),
        ("number 0", commands.transmit(0, _FRAME).arguments, Status.BAD_VALUE),
        ("flag 4", head[:2] + b"\x04" + good.arguments[3:], Status.BAD_VALUE),
        ("flag 128", head[:2] + b"\x80" + good.arguments[3:], Status.BAD_VALUE),
        (
            "a gap over 60 s",
            commands.transmit(1, b"", gap_us=60_000_001).arguments,
            Status.BAD_VALUE,
        ),
        (
            "a gap of 60 s",
            commands.transmit(2, b"", count=0, gap_us=60_000_000).arguments,
            Status.OK,
        ),
    ):
        got = console.status(node, good._replace(arguments=arguments))
        if got != status:
            yield f"{node} gives status {got} for {what}, not {status:d}"
    for role in (Role.NODE, Role.OFF):
        console.network.apply({node: console.settings(node, role)})
        got = console.status(node, good)
        if got != Status.WRONG_ROLE:
            yield f"{node} gives status {got} in role {role:d}"
    if _copies(console):
        yield f"{node} sent the frame"


@_CASES.add(
    "frames not transmitted as asked",
    "A base station sends the frame *count* times with *gap* in between, and then `transmitted`. "
    "It does not pass its own frames on, and listens again afterwards.",
    cites=["T1", "T2", "T6"],
)
def _sends(console: Console) -> Iterator[str]:
    node, base = console.node, console.base
    _set_up(console)
    for length, count, gap, raw in (
        (20, 3, 70_000, False),
        (125, 2, 20_000, False),
        (125, 2, 20_000, True),
        (21, 1, 5_000_000, True),
        (20, 2, 0, False),
    ):
        frame = console.rng.randbytes(length)
        console.clear()
        on_air = air.with_bad_fcs(frame) if raw else frame
        before = console.hello(node).clock
        sent = sender.send(console, node, on_air, count=count, gap_us=gap, raw=raw)
        after, copies = console.hello(node).clock, _copies(console, frame)
        what = f"{count} {'raw frames' if raw else 'frames'} of {length} bytes, {gap} µs apart"
        wanted = count if gap else len(copies) or 1  # the hearer may be too slow for them all
        if sent.frames != count or [each.intact for each in copies] != [not raw] * wanted:
            raise Unmet(f"{node} counts {sent.frames} and {base} heard {len(copies)} of {what}")
        span = ticks.between(sent.first_sfd, sent.last_sfd) / _TICKS_PER_US
        steps = [ticks.between(a.sfd, b.sfd) / _TICKS_PER_US for a, b in pairwise(copies)]
        delays = [step - gap - (length + 3) * sender.BYTE_SECONDS * 1e6 for step in steps]
        if not all(
            _LEAST_DELAY_US < delay < _MOST_DELAY_US + length * _MOST_US_FOR_A_BYTE
            for delay in delays
        ):
            yield f"{node} took {max(delays, key=abs):+.0f} µs more than the gap for {what}"
        in_time = 0 < ticks.between(before, sent.first_sfd) <= ticks.between(before, after)
        if not in_time or (len(copies) == count and abs(span - sum(steps)) > 150):
            yield f"{node} gives wrong times in `transmitted` for {what}"
        echoes = [each for each in console.sent(node, Heard) if each.frame == frame]
        if len(console.sent(node, Transmitted)) > 1 or echoes:
            yield f"{node} sent more than one `transmitted`, or a `heard`, for {what}"
        sender.send(console, base, _FRAME, count=2, gap_us=5_000)
        console.flush(node)
        if not any(each.intact and each.frame == _FRAME for each in console.sent(node, Heard)):
            yield f"{node} hears no good frame after {what}"
    sent = sender.send(console, node, _FRAME, count=0)
    if not _is_empty(sent):
        yield f"{node} answers a count of 0 with {sent}"


@_CASES.add(
    "`transmit` commands not safe to repeat",
    "A command with the last one's number sends no frame, and repeats `transmitted` once that has "
    "finished. `configure` and `set clock` forget the number.",
    cites=["T4"],
)
def _repeats(console: Console) -> Iterator[str]:
    node, order = console.node, commands.transmit(1, _FRAME, count=2, gap_us=100_000)
    _set_up(console)
    configure = commands.configure(console.settings(node, Role.BASE))
    for what, orders, frames in (
        ("a command that came twice", (order, order), 2),
        ("a repeat", (order,), 0),
        ("the same number after `configure`", (configure, order), 2),
        ("the same number after `set clock`", (commands.set_clock(1), order), 2),
    ):
        console.clear()
        for each in orders:
            console.do(node, each)
        sent = sender.finish(console, node, 1, 0.2)
        copies = _copies(console)
        if sent.frames != 2 or len(copies) != frames:
            yield f"{node} sent {len(copies)} frames and counts {sent.frames} for {what}"
        elif copies and ticks.between(copies[0].sfd, copies[1].sfd) < 100_000 * _TICKS_PER_US:
            yield f"{node} cut a gap short for {what}"


@_CASES.add(
    "floods not ended",
    "Another `transmit` takes the place of an unfinished one, which gets no `transmitted`. "
    "`configure` and `set clock` end it too.",
    cites=["T5"],
)
def _ends(console: Console) -> Iterator[str]:
    node, base = console.node, console.base
    flood = air.with_bad_fcs(bytes(120))
    for gap in (0, 60_000_000):
        for ender in ("transmit", "configure", "set clock"):
            _set_up(console)
            console.network.apply({base: console.settings(base, Role.OFF)})
            number = sender.begin(console, node, flood, count=0xFFFF, gap_us=gap, raw=True)
            console.pause(0.02)
            if ender == "transmit":
                new = sender.begin(console, node, _FRAME, gap_us=60_000_000)  # none comes first
                sent = sender.finish(console, node, new, 0)
                if sent.frames != 1 or sent.first_sfd != sent.last_sfd:
                    yield f"{node} answers a `transmit` that ends a flood with {sent}"
            elif ender == "configure":
                console.network.apply({node: console.settings(node, Role.BASE)})
            else:
                console.do(node, commands.set_clock(console.hello(node).clock))
            console.pause(0.01)
            console.network.apply({base: console.settings(base, Role.BASE)})
            if _copies(console, flood[:-2]) or sender.ends(console, node, number):
                yield f"{node} goes on with a flood after `{ender}`"
            sender.send(console, base, _FRAME, count=2, gap_us=5_000)
            console.flush(node)
            if not any(each.intact and each.frame == _FRAME for each in console.sent(node, Heard)):
                yield f"{node} hears no good frame after `{ender}` ended a flood"
    with base.excusing_losses():
        for _ in range(16):
            sender.begin(console, node, b"\1", count=0xFFFF)
            console.pause(console.rng.uniform(0, 0.002))
            sent = sender.send(console, node, b"", count=0)
            if not _is_empty(sent):
                raise Unmet(f"{node} answers a count of 0 that ends a flood with {sent}")


@_CASES.add(
    "frames lost after a `transmit`",
    "A base station listens again, with the FCS check on, however its sending began or ended. "
    "Flush what it has received of a frame that it cuts short.",
    cites=["T6"],
)
def _listens_again(console: Console) -> Iterator[str]:
    node, short = console.node, air.with_bad_fcs(b"\1")
    _set_up(console)

    def end_flood(frame: bytes) -> None:
        sender.begin(console, node, frame, count=0xFFFF, raw=True)
        console.pause(console.rng.uniform(0, 0.005))
        console.network.apply({node: console.settings(node, Role.BASE)})

    with console.base.excusing_losses():
        for frame in (short, air.with_bad_fcs(bytes(40))):
            yield from hears_after(console, partial(end_flood, frame), "raw floods that were ended")
    for cca, what in ((False, "sends over another frame"), (True, "sends that had to wait")):
        send = partial(sender.send, console, node, short, raw=True, cca=cca)
        yield from hears_after(console, partial(in_mid_frame, console, send), what)


@_CASES.add(
    "frames that wait for the channel wrongly",
    "Each frame waits for as long as the channel is busy, unless flag 2 sends it at once.",
    cites=["T2"],
)
def _waits(console: Console) -> Iterator[str]:
    """Long frames fill 4.3 ms in every 7.4, and their sender hears what gets in between.

    Each frame is ordered at a random moment, as two floods would fall into step. The node has to
    pass the long frames on, so it loses orders and answers. Only the frames that it confirms count.
    """
    node, base, enough = console.node, console.base, 24
    for cca in (True, False):
        _set_up(console)
        sender.begin(console, base, bytes(125), count=0xFFFF, gap_us=3_000)
        with node.excusing_losses():
            for number in range(1, 256):
                frame = air.with_bad_fcs(_FRAME + bytes([number]))
                order = commands.transmit(number, frame, cca=cca, raw=True)
                packet = framing.Packet(order.type, b"\1" + order.arguments, sequence=number)
                console.write(node, framing.encode(packet))
                console.pause(console.rng.uniform(0.015, 0.03))
                if len(console.sent(node, Transmitted)) >= enough:
                    break
            console.network.apply({base: console.settings(base, Role.BASE)})
            console.pause(0.5)
            console.flush(node)
        sent = {each.number for each in console.sent(node, Transmitted) if each.frames}
        frames = {each.frame for each in console.sent(base, Heard)}
        heard = sum(_FRAME + bytes([number % 256]) in frames for number in sent)
        how = "that were to wait" if cca else "that were to go at once"
        if not sent:
            yield f"{node} sent none of the frames {how}"
        elif len(sent) >= enough / 2 and (heard > 0.66 * len(sent)) != cca:
            yield f"{heard} of {node}'s {len(sent)} frames {how} got between the long ones"


@_CASES.add(
    "frames transmitted into noise",
    "Each frame waits for as long as the channel is busy, unless flag 2 sends it at once.",
    cites=["T2"],
    needs=[Capability.AIR_CONTROL, Capability.INSPECTOR],
)
def _waits_for_noise(console: Console) -> Iterator[str]:
    node = console.node
    _set_up(console)
    with console.jammed():
        console.pause(ON_AIR_SECONDS)
        before = console.inspect(node).frames_sent
        sender.send(console, node, _FRAME, cca=False)
        sender.begin(console, node, air.with_bad_fcs(_FRAME), raw=True)
        console.pause(0.05)
        number = sender.begin(console, node, _FRAME)
        console.pause(0.3)
        count = console.inspect(node).frames_sent - before
        if count != 1:
            yield f"{node} sent {count} frames, when one of three was to go at once"
    console.clear()
    sender.finish(console, node, number, 0)
    if [each.intact for each in _copies(console)] != [True]:
        yield f"{node} did not send the frame that waited, once the noise had ended"
