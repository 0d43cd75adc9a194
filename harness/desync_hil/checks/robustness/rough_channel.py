"""Long, damaged, foreign and back-to-back frames, and floods of them, do no harm."""

import struct
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.support import sender
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import Console, Unmet
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.cut_short import hears_after, in_mid_frame
from desync_hil.checks.support.flood import hidden_losses
from desync_hil.checks.support.normal_work import normal_work
from desync_hil.errors import NotRun
from desync_hil.experiment import base_sender
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.messages import Firing, Heard, Started
from desync_hil.wire.settings import Role

_CASES = Cases()

_PERIOD_SECONDS = 0.05
_LONGEST_BYTES = air.FRAME_MAX - air.FCS_LENGTH
_DELAY_TICKS = 0.15e-3 * ticks.TICKS_PER_SECOND  # by which a processor may put a timestamp off
_HINT = "A rough channel has left damage. Look at the receive FIFO's overflow, and at buffers."


def check(context: Context) -> Iterator[Measurement]:
    if not context.attempt(lambda: base_sender.enable(context.network)):
        raise NotRun("the firmware lacks `transmit`, and the base station cannot be given another")
    yield from _CASES.check(context)
    yield normal_work(context, "a rough channel", _HINT, context.turns(4))


def _ours(console: Console, trial: int) -> dict[str, bytes]:
    """A frame of each kind that a node in this trial acts on."""
    return {
        "fire": sender.fire(console, trial),
        "probe": sender.message(console, air.PROBE, b"\0\7"),
        "mix": sender.message(console, air.MIX, struct.pack(">HI", trial % 0xFFFF + 1, 5)),
    }


def _start(console: Console, period: float = _PERIOD_SECONDS) -> int:
    """A lone node fires, too weakly coupled for any fire to move it."""
    console.set_up_nodes(console.node, period_us=round(period * 1e6), alpha=1)
    return console.mix(console.node)


def _effects(console: Console, frame: bytes, raw: bool = False) -> list[str]:
    """What the node takes this frame for."""
    node = console.node
    console.clear()
    sender.send(console, console.base, frame, raw=raw, count=2, gap_us=2_000)
    console.flush(node)
    fired = len(console.sent(node, Firing))
    if not console.wait(lambda: len(console.sent(node, Firing)) > fired, 2 * _PERIOD_SECONDS):
        raise Unmet(f"{node} stopped firing")
    effects = {
        "fire": any(firing.fires_heard for firing in console.sent(node, Firing)),
        "probe": console.sent(node, Heard),
        "mix": console.sent(node, Started),
    }
    return [name for name, happened in effects.items() if happened]


def _ignores(console: Console, frames: dict[str, bytes], raw: bool) -> Iterator[str]:
    """Complain if the node acts on any of these frames. Good frames follow, to show that it was
    listening.
    """
    for what, frame in frames.items():
        if effects := _effects(console, frame, raw):
            yield f"{console.node} took {what} for a {effects[0]}"
    for name, frame in _ours(console, console.hello(console.node).trial).items():
        if _effects(console, frame) != [name]:
            yield f"afterwards, {console.node} did not take a good {name} for one"


@_CASES.add(
    "damaged frames acted on",
    "A node must ignore a frame with a bad FCS: bit 7 of the frame's last byte in the FIFO is 0.",
    cites=["F3"],
)
def _damaged(console: Console) -> Iterator[str]:
    ours = _ours(console, _start(console))
    frames = {f"a {name} with a bad FCS": air.with_bad_fcs(each) for name, each in ours.items()}
    frames |= {f"a frame of {length} bytes": b"\x41\x88\x01\x22"[:length] for length in range(5)}
    yield from _ignores(console, frames, raw=True)


@_CASES.add(
    "foreign frames acted on",
    "A node must ignore any frame that is not one of the protocol's, to the byte.",
    cites=["F3"],
)
def _foreign(console: Console) -> Iterator[str]:
    ours = _ours(console, _start(console))
    fire, mix, frames = ours["fire"], ours["mix"], {}
    for field, at, value in (
        ("frame type", 0, 0x43),
        ("addressing mode", 1, 0xC8),
        ("PAN", 3, 0x23),
        ("PAN's high byte", 4, 0x01),
        ("destination", 5, 0xFE),
        ("destination's high byte", 6, 0xFE),
        ("network byte", 9, 0x3E),
    ):
        frames[f"a fire with another {field}"] = fire[:at] + bytes([value]) + fire[at + 1 :]
    frames["a mix in another PAN"] = mix[:3] + b"\x23" + mix[4:]
    for kind in (0x00, 0x3F, air.REPORT, 0x44, 0xC0, 0xC1):
        for payload in (fire[11:], mix[11:]):
            frames[f"type {kind:02X} with {len(payload)} bytes"] = sender.message(
                console, kind, payload
            )
    for name, frame in (("fire", fire), ("mix", mix)):
        for length in (10, 11, len(frame) - 1, len(frame) + 1, _LONGEST_BYTES):
            frames[f"a {name} of {length} bytes"] = frame[:length].ljust(length, b"\1")
    frames["a mix for trial 0"] = sender.message(console, air.MIX, struct.pack(">HI", 0, 5))
    frames["an 802.15.4 acknowledgement"] = b"\x02\x00\x07"
    yield from _ignores(console, frames, raw=False)


@_CASES.add(
    "frames not passed on by a base station",
    "A base station passes on every frame as it is, long, foreign and damaged ones too, with the "
    "time of its SFD. Bit 7 of *quality* says that the FCS was good.",
    cites=["M10"],
)
def _passed_on(console: Console) -> Iterator[str]:
    hearer, base = console.node, console.base
    console.set_up({hearer: console.settings(hearer, Role.BASE)})
    for length in (3, 4, 13, 28, 29, 63, 64, _LONGEST_BYTES - 1, _LONGEST_BYTES):
        for is_good in (True, False):
            # Every byte of the longest needs an escape on the serial line.
            frame = b"\x7e" * length if length == _LONGEST_BYTES else console.rng.randbytes(length)
            console.clear()
            on_air = frame if is_good else air.with_bad_fcs(frame)
            sent = sender.send(console, base, on_air, raw=not is_good, count=2, gap_us=30_000)
            console.pause(0.005)
            console.flush(hearer)
            heard = [each for each in console.sent(hearer, Heard) if each.frame == frame]
            what = f"{'a good' if is_good else 'a damaged'} frame of {length} bytes"
            if not heard:
                yield f"{hearer} did not pass on {what}"
            elif all(each.intact != is_good for each in heard):
                yield f"{hearer} gave {what} the quality {heard[0].quality:#x}"
            elif len(heard) > 1:
                apart = ticks.between(heard[0].sfd, heard[-1].sfd)
                if abs(apart - ticks.between(sent.first_sfd, sent.last_sfd)) > _DELAY_TICKS:
                    yield f"{hearer} misdated {what}"


@_CASES.add(
    "frames misdated by a busy mote",
    "A frame's SFD can come while the mote is still working on the one before. Take its time in "
    "an interrupt handler, and do the slow work with interrupts allowed.",
    cites=["M10"],
)
def _dated_while_busy(console: Console) -> Iterator[str]:
    """Send pairs of long frames back to back. Either frame of a pair may be lost, but not
    misdated.
    """
    hearer = console.node
    console.set_up({hearer: console.settings(hearer, Role.BASE)})
    for length in (30, 60, 90, _LONGEST_BYTES):
        console.clear()
        sent = sender.send(console, console.base, bytes(length), count=2, cca=False)
        console.pause(0.03)
        console.flush(hearer)
        heard = [each for each in console.sent(hearer, Heard) if each.frame == bytes(length)]
        if len(heard) == 2:
            off = ticks.between(heard[0].sfd, heard[1].sfd) - ticks.between(
                sent.first_sfd, sent.last_sfd
            )
            if abs(off) > _DELAY_TICKS:
                error = off / ticks.TICKS_PER_SECOND * 1e3
                yield f"{hearer} dated the second of two {length}-byte frames {error:+.2f} ms off"


@_CASES.add(
    "back-to-back fires lost or misdated",
    "Fires can follow each other within 0.5 ms. Each counts, and is dated by its own SFD.",
    cites=["M7", "R2"],
)
def _back_to_back(console: Console) -> Iterator[str]:
    node, base, period = console.node, console.base, 0.1
    trial = _start(console, period)
    ours, latencies = _ours(console, trial), []
    for count, gap in ((1, 0), (2, 500), (2, 250), (2, 100), (2, 0), (3, 500)):
        console.clear()
        probe = sender.send(console, base, ours["probe"])
        sent = sender.send(console, base, ours["fire"], count=count, gap_us=gap)
        console.flush(node)
        firings = console.firings(node, trial, 1, period)
        counts = [each.fires_heard for each in firings]
        # Closer than any node can send them, one of two may be lost, but never misdated.
        fewest = count if gap >= 500 else 1
        if not fewest <= sum(counts) <= count:
            raise Unmet(f"{node} counted {sum(counts)} of {count} fires sent {gap} µs apart")
        stamps = console.sent(node, Heard)
        if not stamps:
            continue  # without the probe, the two clocks cannot be compared
        prev = next(each.prev for each in reversed(firings) if each.fires_heard)
        sfds = (sent.last_sfd,) if sum(counts) == count else (sent.first_sfd, sent.last_sfd)
        found = [
            ticks.between(probe.last_sfd, sfd) - ticks.between(stamps[0].sfd, prev) for sfd in sfds
        ]
        latencies += found[:1]
        off = min(abs(each - latencies[0]) for each in found)
        if off > _DELAY_TICKS:
            error = off / ticks.TICKS_PER_SECOND * 1e3
            yield f"{node} dated the last of {count} fires sent {gap} µs apart {error:.2f} ms off"


@_CASES.add(
    "frames lost after a `configure` in mid-frame",
    "`configure` may come while a frame is arriving. Flush that part of a frame from the receive "
    "FIFO, and forget its SFD time.",
    cites=["C5"],
)
def _configured_in_mid_frame(console: Console) -> Iterator[str]:
    node = console.node
    console.set_up_nodes(node)
    configure = partial(console.network.apply, {node: console.settings(node)})
    yield from hears_after(console, partial(in_mid_frame, console, configure), "tries")


def _flags(console: Console, firings: list[Firing], period: float) -> Iterator[str]:
    """Hold the flags and times of a lone node's firings to what the base station heard.

    Such a node is due one period after it last fired.
    """
    heard = {fire.number for _, fire in console.heard(console.base, air.Fire)}
    for before, firing in pairwise(firings):
        late = ticks.between(before.own, firing.own) - period * ticks.TICKS_PER_SECOND
        case = f"{console.node}'s firing {firing.number}, with flags {firing.flags},"
        belies_its_flag = late < 4 if firing.deferred else late > _DELAY_TICKS
        if not firing.sent and firing.number & 0xFF in heard and len(firings) < 256:
            yield f"{case} was heard"
        elif late < -_DELAY_TICKS:
            yield f"{case} came {late / ticks.TICKS_PER_SECOND * 1e3:+.1f} ms off its time"
        elif firing.sent and before.sent and belies_its_flag:
            yield f"{case} was {late / ticks.TICKS_PER_SECOND * 1e3:.2f} ms late"


@_CASES.add(
    "faults in waiting for a busy channel",
    "A node sends only if the channel is clear, and otherwise backs off again. `own` is then "
    "when the last back-off began, and flag 4 is set. Flag 2 says whether the fire was sent. "
    "The next firing is counted from `own`, and not from the time at which this one was due.",
    cites=["M7", "R1", "R5"],
)
def _busy(console: Console) -> Iterator[str]:
    """Long frames fill 4.3 ms in every 7.4, and the base station listens in between."""
    node, base, period = console.node, console.base, 0.03
    trial = _start(console, period)
    sender.begin(console, base, bytes(_LONGEST_BYTES), count=0xFFFF, gap_us=3_000)
    console.flush(node)
    console.clear()
    firings = console.firings(node, trial, 60, period)
    console.pause(0.01)
    console.flush(base)
    yield from _flags(console, firings, period)
    heard = len(console.heard(base, air.Fire))
    if 2 * heard < len(firings):
        yield f"only {heard} of {node}'s {len(firings)} fires got between the long frames"
    elif not any(firing.deferred for firing in firings):
        yield f"{node} never says that it waited"


@_CASES.add(
    "probes given up on a busy channel",
    "A node backs off and tries again with every frame, not only with its fires.",
    cites=["R1"],
)
def _busy_probes(console: Console) -> Iterator[str]:
    node, count = console.node, 60
    console.set_up_nodes(node)
    sender.begin(console, console.base, bytes(_LONGEST_BYTES), count=0xFFFF, gap_us=3_000)
    for _ in range(count):
        console.do(node, commands.probe(console.network.next_number()))
        console.pause(console.rng.uniform(0.01, 0.02))
    console.flush(node)
    sent = len(console.heard(node, air.Probe))
    if 2 * sent < count:
        yield f"{node} sent only {sent} of {count} probes between long frames"


@_CASES.add(
    "harm done by a flood of frames",
    "In a flood a mote may lose frames and messages, and a node may give up a fire, but its "
    "firings go on, its counter counts every message, and it hears again afterwards.",
    cites=["A6", "M1"],
)
def _floods(console: Console) -> Iterator[str]:
    node, hearer, base = console.node, console.other, console.base
    firing = console.settings(node, period_us=round(_PERIOD_SECONDS * 1e6), alpha=1)
    console.set_up({node: firing, hearer: console.settings(hearer, Role.BASE)})
    trial = console.mix(node)
    ours = _ours(console, trial)
    with node.excusing_losses(), hearer.excusing_losses():
        for frame, raw, count in (
            (bytes(_LONGEST_BYTES), False, 300),
            (air.with_bad_fcs(ours["mix"]), True, 200),
            (b"\1", False, 200),
            (ours["probe"], False, 200),
        ):
            sender.send(console, base, frame, raw=raw, count=count, cca=False)
        console.pause(0.5)
        console.flush(node, hearer)
    firings = console.firings(node, trial, 3, _PERIOD_SECONDS)
    yield from hidden_losses(console, node)
    yield from hidden_losses(console, hearer)
    whole = [each for n, each in enumerate(firings, 1) if each.number == n]
    yield from _flags(console, whole, _PERIOD_SECONDS)
    if any(each.fires_heard or each.has_prev for each in firings):
        yield f"{node} heard fires where there were none"
    console.probe(node, node, hearer)
    if _effects(console, ours["fire"]) != ["fire"]:
        yield f"afterwards, {node} did not take a good fire for one"
