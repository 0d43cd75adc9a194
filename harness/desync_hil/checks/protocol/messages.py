"""What a mote sends by radio and writes in its log, in each role."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from desync_hil.analysis.limits import most_events
from desync_hil.checks.support.case import OTHER_LOSS, Cases
from desync_hil.checks.support.console import (
    DELAY_MS,
    ON_AIR_SECONDS,
    Console,
    Unmet,
    milliseconds,
    repeats_a_number,
)
from desync_hil.rack.mote import Mote
from desync_hil.wire import air, commands
from desync_hil.wire.messages import Firing, Heard, Started
from desync_hil.wire.settings import Role

_CASES = Cases()
check = _CASES.check

_PERIOD_SECONDS = 0.05
_REST_SECONDS = 5
_BRISK: dict[str, Any] = {"period_us": 50_000}
_QUIET: dict[str, Any] = {"period_us": 60_000_000}  # so that hardly a fire gets in the way


@_CASES.add(
    "probes sent or passed on wrongly",
    "A node broadcasts a probe with its own id, low byte first, and the given number. Every "
    "node passes it on, the sender too, with the time of its SFD.",
    cites=["C9", "F1", "F2", "M10"],
)
def _probes(console: Console) -> Iterator[str]:
    node, other, base = console.node, console.other, console.base
    sequence: list[int] = []
    for id, number in ((0, 1), (0xFFFE, 0xFFFF), (0x1234, 0x7E00)):
        console.set_up({node: console.settings(node, id=id), other: console.settings(other, id=9)})
        before = console.hello(node).clock
        own, *others = console.probe(node, node, other, base, number=number)
        if not 0 < milliseconds(before, own.sfd) < milliseconds(before, console.hello(node).clock):
            yield f"{node} gives its own probe a time at which it cannot have been sent"
        sent = air.decode(others[-1].frame)
        if sent != air.Probe(id, number):
            yield f"{node}, with id {id}, sent {sent}"
        if len({heard.frame for heard in (own, *others)}) > 1:
            yield f"{node}, {other} and {base} passed on different bytes for one probe"
        sequence += own.frame[2:3]
    if repeats_a_number(sequence):
        yield f"{node} repeats its last sequence number once it has a new id"


@_CASES.add(
    "mixes sent or dated wrongly",
    "A node broadcasts the mix with its trial and seed. It and every node that hears it send "
    "`started`, with the mix's SFD time plus 2 ms.",
    cites=["C7", "F4", "M6"],
)
def _mixes(console: Console) -> Iterator[str]:
    node, other, base = motes = console.node, console.other, console.base
    console.set_up_nodes(node, other, **_QUIET)
    first = console.probe(node, *motes)
    seed = console.rng.getrandbits(32)
    trial = console.mix(node, other, seed=seed)
    last = console.probe(other, *motes)
    mixes = console.heard(base, air.Mix)
    if [mix for _, mix in mixes] != [air.Mix(node.id, trial, seed)]:
        raise Unmet(f"{node} sent {[mix for _, mix in mixes]} for trial {trial} and seed {seed}")
    share = milliseconds(first[2].sfd, mixes[0][0].sfd) / _span(base, first[2], last[2])
    for mote, early, late in zip((node, other), first, last, strict=False):
        start, *later = [each.start for each in console.sent(mote, Started, trial)]
        if set(later) - {start}:
            yield f"{mote} starts twice for one mix"
        delay = milliseconds(early.sfd, start) - share * milliseconds(early.sfd, late.sfd)
        if abs(delay - 2) > DELAY_MS:
            yield f"{mote} starts {delay:.2f} ms after the SFD of a mix that {node} sent"


@_CASES.add(
    "faults in a lone node's firings",
    "Firings count from 1 in each trial. Each sends a fire message with the low bytes of the "
    "trial and of that number, and `own` is when its back-off began. A node that has heard "
    "nothing has no `prev`, and its own fires do not count as heard.",
    cites=["F1", "M7"],
)
def _alone(console: Console) -> Iterator[str]:
    node, base = console.node, console.base
    for algorithm, trial in enumerate((0xFFFF, 0x1200)):
        console.set_up_nodes(node, algorithm=algorithm, **_BRISK)
        ours, theirs = console.probe(node, node, base)
        console.mix(node, trial=trial)
        firings = console.firings(node, trial, 8, _PERIOD_SECONDS)[:8]
        ours_later, theirs_later = console.probe(node, node, base)
        numbers = [each.number for each in firings]
        if numbers != list(range(1, 9)):
            raise Unmet(f"{node} numbers its firings {numbers}")
        for each in firings:
            if each.flags not in (2, 6) or each.fires_heard:
                raise Unmet(f"{node} logs flags {each.flags} and {each.fires_heard} fires heard")
        if sum(each.deferred for each in firings) > 4:
            yield f"{node} says that most of its firings waited for a quiet channel"
        fires = console.heard(base, air.Fire)
        wanted = {air.Fire(node.id, trial & 0xFF, number) for number in numbers}
        if len(wanted & {fire for _, fire in fires[:8]}) < 7:
            raise Unmet(f"{node} sent {[fire for _, fire in fires[:2]]} in trial {trial}")
        rate = milliseconds(ours.sfd, ours_later.sfd) / _span(base, theirs, theirs_later)
        waits = [
            milliseconds(theirs.sfd, heard.sfd) * rate
            - milliseconds(ours.sfd, firings[fire.number - 1].own)
            for heard, fire in fires
            if fire in wanted
        ]
        # The turnaround and the preamble take 0.288 ms, and the back-off comes on top.
        longest = 1 + 1.1 * 12**0.5 * console.context.sigma * 1e3
        if min(waits) < 0.288 - DELAY_MS or max(waits) > longest:
            yield f"the SFD of {node} comes {fmean(waits):.2f} ms after `own` on average"


@_CASES.add(
    "frames lost among a node's own",
    "A fire and a probe can be due together. The second waits, as a node tries again with every "
    "frame, and neither counts as sent unless it was. Each new frame has another sequence number.",
    cites=["F2", "M7", "R1"],
)
def _own_frames(console: Console) -> Iterator[str]:
    node, base, count = console.node, console.base, 80
    console.reset(node)  # so that any counters of sequence numbers start level
    console.set_up_nodes(node, period_us=10_000)
    trial = console.mix(node)
    for _ in range(count):
        console.do(node, commands.probe(console.network.next_number()))
        console.pause(console.rng.uniform(0.002, 0.008))
    console.network.apply({node: console.settings(node)})
    console.pause(ON_AIR_SECONDS)
    console.flush(base)
    fires, probes = console.heard(base, air.Fire), console.heard(base, air.Probe)
    logged = sum(each.sent for each in console.sent(node, Firing, trial))
    # The last of each may have been cut off, and a line may lose what a radio has not.
    for what, heard, due in (("fires that it logged", fires, logged), ("probes", probes, count)):
        if due - len(heard) > 1 + most_events(due, console.loss + OTHER_LOSS, 0.02):
            yield f"only {len(heard)} of {node}'s {due} {what} were heard"
    if repeats_a_number(console.sequence_numbers(node)):
        yield f"{node} sends frame after frame with the same sequence number"


@_CASES.add(
    "nodes deaf to certain ids",
    "A node acts on the mixes and fires of every other, whatever their two ids are.",
    cites=["F3"],
)
def _any_ids(console: Console) -> Iterator[str]:
    node, other = console.node, console.other
    id = console.rng.randrange(0x7F00)
    for ids in ((id, id ^ 0x8000), (id, id ^ 0x100), (id, id ^ 1), (0, 0xFFFE), (0xFFFE, 0)):
        # With one period, two nodes that draw the same numbers would always fire together.
        ours = console.settings(node, id=ids[0], **_BRISK)
        console.set_up({node: ours, other: console.settings(other, id=ids[1], period_us=37_000)})
        firings = console.firings(node, console.mix(other, node), 5, _PERIOD_SECONDS)
        if not any(each.fires_heard for each in firings):
            yield f"{node}, with id {ids[0]}, hears no fire from id {ids[1]}"


@_CASES.add(
    "things remembered across a mix",
    "A mix makes a node forget all that it has heard: `prev`, and the count of fires heard.",
    cites=["F4"],
)
def _forgets(console: Console) -> Iterator[str]:
    node, other = console.node, console.other
    for algorithm in range(2):
        slow = console.settings(node, algorithm=algorithm, period_us=200_000, nodes=40)
        console.set_up({node: slow, other: console.settings(other, period_us=30_000)})
        trial = console.mix(node, other)
        console.firings(node, trial, 1, 0.2)
        console.firings(other, trial, 2, 0.03)
        console.network.apply({other: console.settings(other, Role.OFF)})
        first = console.firings(node, console.mix(node), 1, 0.2)[0]
        if first.has_prev or first.fires_heard or first.number != 1:
            yield f"after a mix, {node} logs {first}"


@_CASES.add(
    "wrong counts of fires heard",
    "*Fires heard* counts the fires since the last firing, and stops at 255.",
    cites=["M7"],
)
def _saturates(console: Console) -> Iterator[str]:
    node, other = console.node, console.other
    slow = console.settings(node, period_us=3_000_000, alpha=1)
    console.set_up({node: slow, other: console.settings(other, period_us=10_000)})
    count = console.firings(node, console.mix(node, other), 2, 3)[1].fires_heard
    # It takes a very lossy rack to lose 45 of the 300.
    if count != 255 and (console.loss < 0.05 or count < 100):
        yield f"{node} counts {count} of 300 fires"


@_CASES.add(
    "motes that step out of their role",
    "A node passes on only probes. A base station passes on everything, acts on nothing and "
    "sends nothing. A mote whose radio is off hears nothing.",
    cites=["C14", "M10"],
)
def _roles(console: Console) -> Iterator[str]:
    node, other, base = console.node, console.other, console.base
    for role in (Role.NODE, Role.BASE, Role.OFF):
        sender = console.settings(other, **_BRISK)
        console.set_up({node: console.settings(node, role, **_BRISK), other: sender})
        trial = console.mix(other)
        console.firings(other, trial, 3, _PERIOD_SECONDS)
        console.probe(other, base)
        console.pause(ON_AIR_SECONDS)
        in_trial = console.hello(node).trial
        frames = [air.decode(each.frame) for each in console.sent(node, Heard) if each.intact]
        kinds = {type(frame) for frame in frames if frame}
        wanted = {Role.NODE: {air.Probe}, Role.BASE: {air.Probe, air.Mix, air.Fire}}.get(
            role, set()
        )
        who = f"{node}, in role {role:d},"
        if kinds != wanted:
            yield f"{who} passed on {sorted(kind.__name__ for kind in kinds) or 'nothing'}"
        if role is not Role.NODE and (in_trial or console.sent(node, Started)):
            yield f"{who} acted on a mix"
        at_base = [air.decode(each.frame) for each in console.sent(base, Heard) if each.intact]
        if role is not Role.NODE and any(each and each.source == node.id for each in at_base):
            yield f"{who} sent a frame"


@_CASES.add(
    "messages sent with no cause",
    "A mote with nothing to do says nothing. Look for a timer or a watchdog's tick that serves an "
    "old event again.",
    cites=["M11"],
)
def _rests(console: Console) -> Iterator[str]:
    node, other, _ = motes = console.node, console.other, console.base
    console.set_up_nodes(node, other)
    frame = console.probe(node, *motes)[0].frame
    console.flush(*motes)
    console.clear()
    console.pause(_REST_SECONDS)
    for mote in motes:
        # A rack next door may be heard, but not this probe again.
        if air.decode(frame) in (air.decode(each.frame) for each in console.sent(mote, Heard)):
            yield f"{mote} passed on a probe of {node} again within {_REST_SECONDS} s of rest"
        if said := [each for each in console.log(mote) if isinstance(each, Started | Firing)]:
            yield f"{mote} sent {said[0]} within {_REST_SECONDS} s of rest"


def _span(mote: Mote, early: Heard, late: Heard) -> float:
    """Milliseconds between two probes that this mote heard one after the other."""
    span = milliseconds(early.sfd, late.sfd)
    if span <= 0:
        raise Unmet(f"{mote} dates a probe no later than the one before it; look at its SFD times")
    return span
