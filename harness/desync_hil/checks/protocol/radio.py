"""The radio has the channel and the power that `configure` asks for, and listens first."""

from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import ON_AIR_SECONDS, Console
from desync_hil.rack.capabilities import Capability
from desync_hil.rack.mote import Mote
from desync_hil.wire import commands
from desync_hil.wire.messages import Firing, Heard
from desync_hil.wire.settings import Role

_CASES = Cases()
check = _CASES.check

_CHANNELS = range(11, 27)
_POWERS = range(32)
_PROBES = 8  # another channel may be crowded
# A radio can decode a strong frame from a neighbouring channel, but not from this far away.
_FAR = 5
_LEAST_STEP_DB = 3  # of the 10 or more that are due; RSSI flattens near the noise


def _tune(console: Console, channel: int, listen_on: int, power: int | None = None) -> None:
    """The node under test sends, and the next one listens as a base station."""
    node, other = console.node, console.other
    sender = console.settings(node, channel=channel)
    console.set_up(
        {
            node: sender if power is None else sender._replace(power=power),
            other: console.settings(other, Role.BASE, channel=listen_on),
        }
    )


def _crosses(console: Console, hearer: Mote) -> list[Heard]:
    """Have the node send one probe, and return what `hearer` passed on of it.

    The probe is gone once its sender has passed it on.
    """
    number = console.network.next_number()
    console.do(console.node, commands.probe(number))
    console.wait(lambda: console.stamps(console.node, number), 0.1, patient=False)
    console.pause(0.005)
    console.flush(hearer)
    return console.stamps(hearer, number)


@_CASES.add(
    "channels that are not the one asked for",
    "The channel setting is ignored or wrong. FSCTRL's frequency is 357 + 5 × (channel − 11), and "
    "takes effect with the next SRXON.",
    cites=["C5"],
)
def _channels(console: Console) -> Iterator[str]:
    """Try every channel with probes alone, as those do no harm to another rack."""
    node, other = console.node, console.other
    for channel in _CHANNELS:
        _tune(console, channel, channel)
        if not any(_crosses(console, other) for _ in range(_PROBES)):
            yield f"{other} does not hear {node} when both are on channel {channel}"
    for channel in _CHANNELS:
        elsewhere = channel + _FAR if channel + _FAR in _CHANNELS else channel - _FAR
        _tune(console, channel, elsewhere)
        if all(_crosses(console, other) for _ in range(2)):
            yield f"{other} on channel {elsewhere} hears {node} on channel {channel}"


@_CASES.add(
    "powers that are not the one asked for",
    "The power setting is ignored or wrong: it is PA_LEVEL, the low five bits of TXCTRL. Or a "
    "`heard` message does not hold the frame's RSSI.",
    cites=["C5", "M10"],
)
def _powers(console: Console) -> Iterator[str]:
    """Compare the RSSI at PA_LEVEL 31, 11 and 3, which the data sheet puts at 0, −10 and
    −25 dBm.
    """
    levels: dict[int, float] = {}
    channel = console.fleet.testbed.radio.channel
    for power in (31, 11, 3):
        _tune(console, channel, channel, power)
        heard = [each.rssi for _ in range(3) for each in _crosses(console, console.other)]
        if heard:  # a weak frame may not arrive at all
            levels[power] = median(heard)
    for (high, strong), (low, weak) in pairwise(levels.items()):
        if strong - weak < _LEAST_STEP_DB:
            yield f"{console.node}'s RSSI is {strong:g} at power {high} and {weak:g} at power {low}"


@_CASES.add(
    "radios that are not set as asked",
    "The channel setting and the power setting go to FSCTRL and TXCTRL, and role 0 switches the "
    "receiver off.",
    cites=["C5", "C14"],
    needs=[Capability.INSPECTOR],
)
def _registers(console: Console) -> Iterator[str]:
    """Inspect each radio's settings, as two motes cannot tell if both are on one wrong channel."""
    nodes = console.fleet.nodes()
    for power in _POWERS:
        wanted = {
            node: console.settings(node, channel=_CHANNELS[(power + place) % 16], power=power)
            for place, node in enumerate(nodes)
        }
        console.set_up(wanted)
        before = {node: console.inspect(node) for node in nodes}
        console.network.command(dict.fromkeys(nodes, commands.probe(1)))
        console.pause(ON_AIR_SECONDS)
        for node, settings in wanted.items():
            asked = f"{node}, told to use channel {settings.channel} and power {power},"
            used = console.inspect(node).sent_with
            listens = before[node].listening_on
            if listens != settings.channel:
                yield f"{asked} listens on {listens or 'no channel'}"
            elif (settings.channel, power) not in used:
                yield f"{asked} sent with {[*used - before[node].sent_with] or 'nothing'}"
    console.set_up({})
    for node in nodes:
        if console.inspect(node).listening_on:
            yield f"{node} still listens in role 0"


@_CASES.add(
    "frames sent into a busy channel",
    "A node sends only if the radio's CCA finds the channel clear: use STXONCCA. Flag 2 says "
    "whether a fire was sent, and the node goes on once the channel is clear again.",
    cites=["M7", "R1"],
    needs=[Capability.AIR_CONTROL, Capability.INSPECTOR],
)
def _clear_channel(console: Console) -> Iterator[str]:
    """Jam the channel with noise, which has no SFD, so that nothing but the CCA can show it."""
    node, period = console.node, 0.05
    console.set_up_nodes(node, period_us=round(period * 1e6))
    trial = console.mix(node)
    console.firings(node, trial, 2, period)
    with console.jammed():
        console.pause(ON_AIR_SECONDS)
        before = console.inspect(node).frames_sent
        console.clear()
        console.do(node, commands.probe(1))
        console.pause(6 * period)
        if count := console.inspect(node).frames_sent - before:
            yield f"{node} sent {count} frames while the channel was full of noise"
        elif any(firing.sent for firing in console.sent(node, Firing)):
            yield f"{node} says that it sent a fire, but sent nothing"
    if not any(firing.sent for firing in console.firings(node, trial, 3, period)):
        yield f"{node} sends no fire after the noise has ended"
    console.probe(node, console.base)
