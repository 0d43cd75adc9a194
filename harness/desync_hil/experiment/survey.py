"""Surveying the air: probes for each link's loss, and then a lone node's firings for the waits."""

import math
from collections.abc import Sequence

from desync_hil.analysis.survey import Rate, Survey
from desync_hil.experiment.network import Network
from desync_hil.rack.mote import Mote
from desync_hil.wire import commands
from desync_hil.wire.messages import Firing
from desync_hil.wire.settings import Role

# From one probe or firing to the next. Passing a probe on takes a third of that on a serial line.
_STEP_SECONDS = 0.01
_SHARE_FOR_PROBES = 0.85
_FEWEST_PROBES = 10  # from each node
_PATIENCE_SECONDS = 2.0


def survey_air(network: Network, nodes: Sequence[Mote], seconds: float) -> Survey:
    """Survey the air for about so long. With 0 seconds, send only the fewest probes that show a
    dead link.
    """
    network.configure({mote: network.idle_settings(mote, Role.NODE) for mote in nodes})
    survey, now = Survey(network.fleet.base.id), network.fleet.backend.now
    until = now() + _SHARE_FOR_PROBES * seconds * len(nodes) / (len(nodes) + 1)
    while len(survey.senders) < _FEWEST_PROBES * len(nodes) or now() < until:
        for sender in nodes:
            network.probe(survey, sender, _STEP_SECONDS)
    _take_last_probes(network, survey, nodes)
    if seconds:
        _probe_from_base(network, survey, nodes)
    each = math.ceil((1 - _SHARE_FOR_PROBES) * seconds / _STEP_SECONDS / len(nodes))
    if each:
        waits = [count_waits(network, node, each) for node in nodes]
        survey.waits = Rate(sum(rate.events for rate in waits), sum(rate.tries for rate in waits))
    return survey


def _probe_from_base(network: Network, survey: Survey, nodes: Sequence[Mote]) -> None:
    """Have the base station send probes too, as it may have to change places with a node."""
    base = network.fleet.base
    network.apply({base: network.idle_settings(base, Role.NODE)})
    for _ in range(len(survey.senders) // len(nodes)):
        network.probe(survey, base, _STEP_SECONDS)
    _take_last_probes(network, survey, nodes)
    network.apply({base: network.idle_settings(base, Role.BASE)})


def _take_last_probes(network: Network, survey: Survey, nodes: Sequence[Mote]) -> None:
    """Take in the last probes. An answer from each mote shows that nothing more is on its line."""
    network.command(dict.fromkeys([network.fleet.base, *nodes], commands.IDENTIFY))
    network.take_probes(survey, network.fleet.backend.now() + _STEP_SECONDS)


def count_waits(network: Network, node: Mote, firings: int, channel: int | None = None) -> Rate:
    """Count how many of a lone node's firings wait for the channel.

    On another channel than the testbed's it sends at the least power, to disturb nobody.
    """
    idle = network.idle_settings(node, Role.NODE)
    brisk = idle._replace(period_us=round(_STEP_SECONDS * 1e6))
    network.apply({node: brisk if channel is None else brisk._replace(channel=channel, power=0)})
    trial = network.next_number()
    network.command({node: commands.join(trial, network.rng.getrandbits(32), 2)})
    until = network.fleet.backend.now() + 2 * firings * _STEP_SECONDS + _PATIENCE_SECONDS
    logged: list[Firing] = []
    while len(logged) < firings:
        received = network.next_message(until)
        if not received:
            break
        mote, message = received
        if mote is node and isinstance(message, Firing) and message.trial == trial:
            logged.append(message)
    network.apply({node: idle})
    return Rate(sum(each.deferred or not each.sent for each in logged), len(logged))
