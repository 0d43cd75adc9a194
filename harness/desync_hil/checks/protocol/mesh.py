"""Every mote hears every node, as the model assumes."""

from desync_hil.analysis.limits import FALSE_ALARM, most_events
from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.support.context import Context
from desync_hil.experiment.survey import Survey

_PROBES_EACH = 10


def check(context: Context) -> list[Measurement]:
    def probe() -> Survey:
        nodes = context.fleet.nodes(context.size())
        return context.network.survey(nodes, _PROBES_EACH * len(nodes), 0)

    survey = context.attempt(probe)
    context.keep_links(survey)
    links = survey.links()
    lost = {pair: sent - heard for pair, (heard, sent) in links.items()}
    tries = max(sent for _, sent in links.values())
    most = most_events(tries, context.misfire, FALSE_ALARM / len(links))
    weak = sorted((pair for pair in lost if lost[pair] > most), key=lambda pair: -lost[pair])
    control = context.fleet.capabilities.air_control
    is_as_stated = (
        context.fleet.is_faultless and control and control.air.frame_loss <= context.misfire
    )
    of_rack = len(weak) < len(links) and not is_as_stated
    return [
        Measurement(
            "probes lost on the worst link",
            max(lost.values()),
            high=most,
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
