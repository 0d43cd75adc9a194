"""A trial outlasts half a wrap of the clock, after which an old time looks like a coming one."""

from collections.abc import Iterator
from itertools import pairwise

from desync_hil.analysis.measurement import Measurement, not_tried
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import ON_AIR_SECONDS, Console, Unmet, milliseconds
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.flood import burst
from desync_hil.checks.support.normal_work import normal_work
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.messages import Done, Firing, Report
from desync_hil.wire.settings import Role

_CASES = Cases()

_HALF_WRAP_SECONDS = ticks.WRAP // 2 // ticks.TICKS_PER_SECOND + 3
_PERIOD_SECONDS = 0.01  # so that the firings, and the messages, also overflow 16 bits
_WIDE = (40_000, 0, 0, 0)
_WATCHED = 1_100  # fires that the base station must hear, before it is switched off to save work
_PROBES = 4_200
_HOLD_SECONDS = 0.005  # in which three probes arrive and the UART has room for them
RACK_SECONDS = (
    _HALF_WRAP_SECONDS + _PROBES / 3 * (ON_AIR_SECONDS + _HOLD_SECONDS) + 20
)  # the rest is for normal work
NEEDS = (Capability.AIR_CONTROL, Capability.FAULT_INJECTOR)
_HINT = "The motes had been idle for 11 minutes. Look for a time that is kept and compared later."


def check(context: Context) -> Iterator[Measurement]:
    if reason := context.why_not_tried(NEEDS):
        yield not_tried("faults in a long trial", reason)
        return
    context.record(Setup("desync", context.size(), 0.5, 0.5), 2)  # so all have times to keep
    yield from _CASES.check(context)
    yield normal_work(context, "a long rest", _HINT, context.turns(4))


@_CASES.add(
    "faults in a long trial",
    "Look for a counter or an index that overflows: firings and k have 32 bits. After 11 minutes "
    "the clock makes a past fire look like a coming one, so forget `prev` before that.",
    cites=["A6", "M1", "M8"],
    needs=[Capability.AIR_CONTROL],
)
def _left_alone(console: Console) -> Iterator[str]:
    """Leave a node alone for half a wrap of its clock. Its neighbour leaves before either has
    converged, and comes back at the end.
    """
    node, other, base = console.node, console.other, console.base
    settings = {
        mote: console.settings(
            mote, algorithm=0, period_us=round(_PERIOD_SECONDS * 1e6), thresholds=_WIDE
        )
        for mote in (node, other)
    }
    with console.lossless():
        console.set_up(settings)
        trial = console.mix(node, other)
        console.firings(node, trial, 5, _PERIOD_SECONDS)
        console.network.apply({other: settings[other]})
        console.pause(ON_AIR_SECONDS)
        console.flush(base)
        console.clear()
        console.pause(_WATCHED * _PERIOD_SECONDS)
        console.network.apply({base: console.settings(base, Role.OFF)})
        numbers = [fire.number for _, fire in console.heard(base, air.Fire)]
        lost = sum((later - earlier) % 256 != 1 for earlier, later in pairwise(numbers))
        if lost or len(numbers) < _WATCHED / 2:
            raise Unmet(f"{base} hears {len(numbers)} fires with {lost} gaps, on a perfect channel")
        console.pause(_HALF_WRAP_SECONDS - _WATCHED * _PERIOD_SECONDS)
        console.network.apply({base: console.settings(base, Role.BASE)})
        console.do(other, commands.join(trial, 1, 2))
        console.pause(1)
        firings = console.sent(node, Firing)
    if len(firings) < _HALF_WRAP_SECONDS / _PERIOD_SECONDS / 2:
        raise Unmet(f"{node} fired only {len(firings)} times in {_HALF_WRAP_SECONDS} s")
    for earlier, later in pairwise(each.counter for each in console.log(node)):
        if (later - earlier) % 0x10000 != 1:
            raise Unmet(f"the counter of {node} went from {earlier} to {later}")
    for before, firing in pairwise(firings):
        if firing.number != before.number + 1:
            raise Unmet(f"{node} goes from firing {before.number} to {firing.number}")
        # A `prev` that is long past may bring one firing forward, but never put one off.
        gap = milliseconds(before.own, firing.own)
        if not 0 <= gap < 5e3 * _PERIOD_SECONDS:
            raise Unmet(f"{node} logs {gap:.0f} ms from firing {before.number} to the next")
    if not any(each.fires_heard for each in firings[-20:]):
        yield f"{node} stopped firing or hearing when {other} came back after 11 minutes"
    found, last = [each.k for each in console.sent(node, Report)], firings[-1].number
    if len(found) != 1 or not last - 2 / _PERIOD_SECONDS < found[0] < last:
        yield f"{node} reports k = {found}, but converged shortly before firing {last}"
    for _, report in console.heard(base, air.RadioReport):
        if report.source == node.id and report.k not in found:
            yield f"{node} reports k = {report.k} by radio, and {found} over serial"


@_CASES.add(
    "faults after thousands of commands",
    "Look for an index of the serial buffer or of the radio's queue that overflows 8 or 16 bits. "
    "Or an alarm was missed: compare its time with the counter after writing the match register.",
    once=True,
    cites=["A6", "C9"],
    needs=[Capability.FAULT_INJECTOR],
)
def _kept_busy(console: Console) -> Iterator[str]:
    """Send over 64 KiB of probe commands, three at a time. Two of each three may be dropped."""
    node = console.node
    console.set_up_nodes(node)
    with console.tampering() as board:
        for first in range(1, _PROBES, 3):
            numbers = range(first, first + 3)
            console.clear()
            board.hold_main_loop(_HOLD_SECONDS)
            console.write(node, burst(map(commands.probe, numbers)))
            console.pause(ON_AIR_SECONDS)
            sent = [probe.number for _, probe in console.heard(node, air.Probe)]
            if not sent or sorted(sent) != [each for each in numbers if each in sent]:
                raise Unmet(f"{node} sent the probes {sent} for {list(numbers)}")
            answers = len(console.sent(node, Done))
            if answers < len(sent):
                yield f"{node} sent the probes {sent}, but gave only {answers} answers"
                return
