"""A trial outlasts half a wrap of the clock, after which an old time looks like a coming one."""

from collections.abc import Iterator
from itertools import pairwise

from desync_hil.checks.support.console import ON_AIR, Console, Unmet, milliseconds
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.defects import tampering
from desync_hil.checks.support.flood import burst
from desync_hil.checks.support.health import normal_work
from desync_hil.checks.support.promises import Promises, lossless
from desync_hil.experiment.measurement import Measurement, not_tried
from desync_hil.experiment.setup import Setup
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.messages import Done, Firing, Report
from desync_hil.wire.settings import Role

_PROMISES = Promises()
_promise = _PROMISES.named

_SECONDS = ticks.WRAP // 2 // ticks.TICKS_PER_SECOND + 3
_PERIOD = 0.01  # so that the firings, and the messages, also overflow 16 bits
_WIDE = (40_000, 0, 0, 0)
_WATCHED = 1_100  # fires that the base station must hear, before it is switched off to save work
_PROBES = 4_200
_HOLD = 0.005  # seconds, in which three probes arrive and the UART has room for them
RACK_SECONDS = _SECONDS + _PROBES / 3 * (ON_AIR + _HOLD) + 20  # the rest is for normal work
_HINT = "The motes had been idle for 11 minutes. Look for a time that is kept and compared later."


def check(context: Context) -> Iterator[Measurement]:
    if not context.fleet.emulated:
        yield not_tried("faults in a long trial", "it would keep a physical rack for 11 minutes")
        return
    context.observe(Setup("desync", context.size(), 0.5, 0.5), 2)  # so all have times to keep
    yield from _PROMISES.check(context)
    yield normal_work(context, "a long rest", _HINT, context.turns(4))


@_promise(
    "faults in a long trial",
    "Look for a counter or an index that overflows: firings and k have 32 bits. After 11 minutes "
    "the clock makes a past fire look like a coming one, so forget `prev` before that.",
)
def _left_alone(console: Console) -> Iterator[str]:
    """Its neighbour leaves before either has converged, and comes back at the end."""
    node, other, base = console.node, console.other, console.base
    settings = {
        mote: console.settings(mote, algorithm=0, period_us=round(_PERIOD * 1e6), thresholds=_WIDE)
        for mote in (node, other)
    }
    with lossless(console):
        console.set_up(settings)
        trial = console.mix(node, other)
        console.firings(node, trial, 5, _PERIOD)
        console.network.apply({other: settings[other]})
        console.pause(ON_AIR)
        console.flush(base)
        console.clear()
        console.pause(_WATCHED * _PERIOD)
        console.network.apply({base: console.settings(base, Role.OFF)})
        numbers = [fire.number for _, fire in console.heard(base, air.Fire)]
        lost = sum((later - earlier) % 256 != 1 for earlier, later in pairwise(numbers))
        if lost or len(numbers) < _WATCHED / 2:
            raise Unmet(f"{base} hears {len(numbers)} fires with {lost} gaps, on a perfect channel")
        console.pause(_SECONDS - _WATCHED * _PERIOD)
        console.network.apply({base: console.settings(base, Role.BASE)})
        console.do(other, commands.join(trial, 1, 2))
        console.pause(1)
        firings = console.sent(node, Firing)
    if len(firings) < _SECONDS / _PERIOD / 2:
        raise Unmet(f"{node} fired only {len(firings)} times in {_SECONDS} s")
    for earlier, later in pairwise(each.counter for each in console.log(node)):
        if (later - earlier) % 0x10000 != 1:
            raise Unmet(f"the counter of {node} went from {earlier} to {later}")
    for before, firing in pairwise(firings):
        if firing.number != before.number + 1:
            raise Unmet(f"{node} goes from firing {before.number} to {firing.number}")
        # A `prev` that is long past may bring one firing forward, but never put one off.
        if not 0 <= (gap := milliseconds(before.own, firing.own)) < 5e3 * _PERIOD:
            raise Unmet(f"{node} logs {gap:.0f} ms from firing {before.number} to the next")
    if not any(each.fires_heard for each in firings[-20:]):
        yield f"{node} stopped firing or hearing when {other} came back after {_SECONDS} s"
    found, last = [each.k for each in console.sent(node, Report)], firings[-1].number
    if len(found) != 1 or not last - 2 / _PERIOD < found[0] < last:
        yield f"{node} reports k = {found}, but converged shortly before firing {last}"
    for _, report in console.heard(base, air.RadioReport):
        if report.source == node.id and report.k not in found:
            yield f"{node} reports k = {report.k} by radio, and {found} over serial"


@_promise(
    "faults after thousands of commands",
    "Look for an index of the serial buffer or of the radio's queue that overflows 8 or 16 bits. "
    "Or an alarm was missed: compare its time with the counter after writing the match register.",
    once=True,
)
def _kept_busy(console: Console) -> Iterator[str]:
    """Over 64 KiB go down the line. Of three probes that come together, two may be dropped."""
    node = console.node
    console.set_up_nodes(node)
    with tampering(console) as board:
        for first in range(1, _PROBES, 3):
            numbers = range(first, first + 3)
            console.clear()
            board.hold_main_loop(_HOLD)
            console.write(node, burst(map(commands.probe, numbers)))
            console.pause(ON_AIR)
            sent = [probe.number for _, probe in console.heard(node, air.Probe)]
            if not sent or sent != [each for each in numbers if each in sent]:
                raise Unmet(f"{node} sent the probes {sent} for {list(numbers)}")
            if (answers := len(console.sent(node, Done))) != len(numbers):
                yield f"{node} gave {answers} answers to the probes {list(numbers)}"
                return
