"""What desync-hil doctor and calibrate say about the air: whether it will do, and what helps."""

from collections.abc import Iterator
from dataclasses import replace

from desync_hil.analysis.air_troubles import is_crowded, worst_troubles
from desync_hil.analysis.survey import Survey
from desync_hil.blame.signs import Suspicion
from desync_hil.cli.finding import Finding
from desync_hil.experiment.air_support import why_unsupported
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.disturbance import Disturbance
from desync_hil.experiment.network import Network
from desync_hil.experiment.survey import count_waits, survey_air
from desync_hil.rack.events import names
from desync_hil.rack.fleet import Fleet
from desync_hil.session.plan import load_plan

_FOREIGN_RATE = 1.0  # frames a second, from which strangers are worth a remark
_LINKS_SHOWN = 3
_SCAN_FIRINGS_A_SECOND = 2  # on each channel, for each second of the testbed's survey


def air_findings(fleet: Fleet) -> Iterator[Finding]:
    """Survey the air between the motes that work, and say what is worth mending."""
    if len(fleet.usable) < 3:
        yield Finding(False, "radio", "not tried, as fewer than three motes work")
        return
    network = Network(fleet)
    try:
        survey = survey_air(network, fleet.usable_but_base, fleet.testbed.radio.survey_s)
        if fleet.testbed.radio.survey_s:
            findings = list(findings_in(network, survey))
        else:
            findings = list(_dead_links(survey))
        network.configure({})
    except (Disturbance, Suspicion) as error:
        yield Finding(False, "radio", f"the survey broke off ({error}); mend that and try again")
        return
    yield from findings


def _dead_links(survey: Survey) -> Iterator[Finding]:
    """Report each dead link as a problem, since a run that makes no survey works round none."""
    links = survey.links()
    dead = [ends for ends, (heard, _) in links.items() if not heard]
    for sender in dict.fromkeys(sender for sender, _ in dead):
        deaf = names(receiver for other, receiver in dead if other == sender)
        text = f"{deaf} lost 100% of its probes; check the antennas, or move them closer"
        yield Finding(False, f"radio of mote {sender}", text)
    if not dead:
        yield Finding(True, "radio", f"all {len(links)} links carry probes")


def findings_in(network: Network, survey: Survey) -> Iterator[Finding]:
    """Say first whether the default plan can be judged, and then what would help most."""
    fleet, air = network.fleet, survey.estimate()
    network.adopt(air, base_for=len(fleet.testbed.nodes))
    nodes = [mote.id for mote in fleet.nodes()]
    motes = [*nodes, fleet.base.id]
    conditions = Conditions(fleet, fleet.testbed.noise.sigma_ms, air)
    refusal = _first_refusal(conditions)
    has_bad_mote = bool(air.deaf(motes) or air.unheard(motes))
    if refusal:
        yield Finding(False, "radio", f"the default plan cannot be judged in this air: {refusal}")
    else:
        yield Finding(True, "radio", "the default plan can be judged in this air")
    if refusal or has_bad_mote or air.on_the_ring(nodes).is_poor(motes):
        troubles = worst_troubles(air, motes, fleet.testbed.radio, nodes)
        for trouble in troubles:
            if trouble.is_of_channel and is_crowded(air, motes):
                trouble = trouble._replace(cure=_quietest_channel(network))
            yield Finding(not (refusal or has_bad_mote), "radio", str(trouble))
    if not refusal:
        yield from _remarks(conditions, survey)


def _first_refusal(conditions: Conditions) -> str | None:
    """Return why a cell of the default plan cannot be judged in this air, or None if all can.

    A cell that needs more nodes than the rack has is tried with all that it has.
    """
    nodes = [mote.id for mote in conditions.fleet.nodes()]
    cells = load_plan("default", {}).cells
    fitting = {replace(cell, nodes=min(cell.nodes, len(nodes))): None for cell in cells}
    for cell in sorted(fitting, key=lambda cell: -cell.nodes):
        if reason := why_unsupported(cell, conditions.noise(nodes[: cell.nodes])):
            return f"for {cell}, {reason}"
    return None


def _remarks(conditions: Conditions, survey: Survey) -> Iterator[Finding]:
    fleet = conditions.fleet
    links = sorted(conditions.air.links, key=lambda link: -link[2])
    if links:
        shown = [f"{loss:.0%} from mote {a} to mote {b}" for a, b, loss in links[:_LINKS_SHOWN]]
        if len(links) > _LINKS_SHOWN:
            shown.append(f"less on {len(links) - _LINKS_SHOWN} more")
        yield Finding(True, "radio", f"a run works round the loss of {', '.join(shown)}")
    if fleet.base.id != fleet.testbed.base.id:
        yield Finding(True, "radio", f"a run takes {fleet.base} as its base station")
    if survey.foreign_rate > _FOREIGN_RATE:
        channel, rate = fleet.testbed.radio.channel, survey.foreign_rate
        yield Finding(True, "radio", f"others send {rate:.1f} frames a second on channel {channel}")


def _quietest_channel(network: Network) -> str:
    radio, node = network.fleet.testbed.radio, network.fleet.nodes()[0]
    firings = max(round(_SCAN_FIRINGS_A_SECOND * radio.survey_s), 1)
    others = sorted(range(11, 27), key=lambda channel: -abs(channel - radio.channel))[:-1]
    waits = {channel: count_waits(network, node, firings, channel) for channel in others}
    best = min(waits, key=lambda channel: waits[channel].events)
    return (
        f"try radio.channel {best}, where {waits[best].events} of {waits[best].tries} fires waited"
    )
