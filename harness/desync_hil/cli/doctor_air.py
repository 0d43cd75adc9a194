"""The part of desync-hil doctor that surveys the air, and gives advice about it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from desync_hil.analysis.survey import Survey
from desync_hil.cli.finding import Finding
from desync_hil.errors import FirmwareError
from desync_hil.experiment.disturbance import Disturbance
from desync_hil.experiment.network import Network
from desync_hil.experiment.survey import count_waits, survey_air
from desync_hil.rack.events import names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote

# From these on, the air is worth mending.
_WEAK_LINK, _LOSSY, _BUSY, _FOREIGN_RATE = 0.015, 0.01, 0.01, 1.0
_SCAN_FIRINGS_A_SECOND = 2  # on each channel, for each second of the testbed's survey


def air_findings(fleet: Fleet) -> Iterator[Finding]:
    """Survey the air between the motes that work, and say what is worth mending."""
    if len(fleet.usable) < 3:
        yield Finding(False, "radio", "not tried, as fewer than three motes work")
        return
    network, nodes = Network(fleet), fleet.usable_but_base
    try:
        survey = survey_air(network, nodes, fleet.testbed.radio.survey_s)
        problems = [*_weak_links(survey), *_channel(network, survey, nodes[0])]
        network.configure({})
    except (Disturbance, FirmwareError) as error:
        yield Finding(False, "radio", f"the survey broke off ({error}); mend that and try again")
        return
    yield from problems
    if not problems:
        yield Finding(True, "radio", f"all {len(nodes) ** 2} links carry probes")


def _weak_links(survey: Survey) -> Iterator[Finding]:
    cure = "check the antennas, move them closer or raise radio.power"
    weak: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for (sender, receiver), (heard, _) in survey.links().items():
        if not heard:
            weak[sender][receiver] = 1
    for sender, receiver, loss in survey.estimate().links:
        if loss >= _WEAK_LINK:
            weak[sender].setdefault(receiver, loss)
    for sender, losses in sorted(weak.items()):
        most = "" if len(losses) == 1 else "up to "
        text = (
            f"{names(sorted(losses))} lost {most}{max(losses.values()):.0%} of its probes; {cure}"
        )
        yield Finding(False, f"radio of mote {sender}", text)


def _channel(network: Network, survey: Survey, node: Mote) -> Iterator[Finding]:
    air, radio = survey.estimate(), network.fleet.testbed.radio
    troubles = []
    if survey.waits.least > _BUSY / 2 and air.busy > _BUSY:
        troubles.append(f"{air.busy:.1%} of the fires wait for it")
    if survey.foreign_rate > _FOREIGN_RATE:
        troubles.append(f"others send {survey.foreign_rate:.1f} frames a second on it")
    if air.misfire + air.link_loss > _LOSSY and survey.is_worse_than(
        replace(air, misfire=_LOSSY / 2, link_loss=0)
    ):
        troubles.append(f"every link loses {air.misfire + air.link_loss:.1%}")
    if not troubles:
        return
    firings = max(round(_SCAN_FIRINGS_A_SECOND * radio.survey_s), 1)
    others = sorted(range(11, 27), key=lambda channel: -abs(channel - radio.channel))[:-1]
    waits = {channel: count_waits(network, node, firings, channel) for channel in others}
    best = min(waits, key=lambda channel: waits[channel].events)
    yield Finding(
        False,
        f"channel {radio.channel}",
        f"{', and '.join(troubles)}; try radio.channel {best}, where {waits[best].events} of "
        f"{waits[best].tries} fires waited",
    )
