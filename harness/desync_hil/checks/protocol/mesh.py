"""Every mote hears every node, as well as the air is known to allow."""

from desync_hil.analysis.limits import FALSE_ALARM, most_events
from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.support.context import Context
from desync_hil.experiment.survey import survey_air

_MOST_LINK_LOSS = 0.1  # a link that is known to lose more is still named


def check(context: Context) -> list[Measurement]:
    fleet, air = context.fleet, context.air
    survey = context.attempt(lambda: survey_air(context.network, fleet.nodes(context.size()), 0))
    if not context.conditions.watch:  # or a longer survey is on record
        context.keep_links(survey)
    links = survey.links()
    lost, most = {}, {}
    for ends, (heard, sent) in links.items():
        loss = context.misfire + min(air.loss(*ends), _MOST_LINK_LOSS)
        lost[ends], most[ends] = sent - heard, most_events(sent, loss, FALSE_ALARM / len(links))
    by_excess = sorted(links, key=lambda ends: most[ends] - lost[ends])
    weak = [ends for ends in by_excess if lost[ends] > most[ends]]
    control = fleet.capabilities.air_control
    is_as_stated = fleet.is_faultless and control and control.air.frame_loss <= context.misfire
    of_rack = len(weak) < len(links) and not is_as_stated
    return [
        Measurement(
            "probes lost on the worst link",
            lost[by_excess[0]],
            high=most[by_excess[0]],
            detail="; ".join(
                f"mote {b} heard {links[a, b][0]} of {links[a, b][1]} from mote {a}"
                for a, b in weak[:6]
            ),
            hint="Check those antennas, move the motes closer or raise radio.power."
            if of_rack
            else "No antenna explains this. Look at how the firmware sets up and reads the radio.",
            of_rack=of_rack,
            requirements=("C9", "M10"),
        )
    ]
