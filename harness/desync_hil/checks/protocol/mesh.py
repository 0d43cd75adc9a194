"""Every mote hears every node, as well as the air is known to allow."""

from desync_hil.analysis.limits import FALSE_ALARM, most_events
from desync_hil.analysis.measurement import Measurement
from desync_hil.blame.signs import Trust
from desync_hil.checks.support.context import Context
from desync_hil.experiment.survey import survey_air

# The run works round a single weak link, but not round a mote or a room that loses more than this.
_MOST_LOSS = 0.1
_WEAK_LINK_ALLOWANCE = 1.25  # for the error of a survey


def check(context: Context) -> list[Measurement]:
    fleet, air = context.fleet, context.air
    survey = context.attempt(lambda: survey_air(context.network, fleet.nodes(context.size()), 0))
    if not context.conditions.watch:  # or a longer survey is on record
        context.keep_links(survey)
    links = survey.links()
    lost, most, stated = {}, {}, fleet.testbed.noise.misfire
    motes = sorted({mote for ends in links for mote in ends})
    unheard, deaf = air.unheard(motes), air.deaf(motes)
    for ends, (heard, sent) in links.items():
        loss = max(min(context.misfire + air.link_loss, _MOST_LOSS), stated)
        if ends[0] in unheard or ends[1] in deaf:
            loss = max(loss, _MOST_LOSS)
        elif air.loss(*ends) > air.link_loss:
            loss = min(loss + _WEAK_LINK_ALLOWANCE * air.loss(*ends), 0.999)
        lost[ends], most[ends] = sent - heard, most_events(sent, loss, FALSE_ALARM / len(links))
    by_excess = sorted(links, key=lambda ends: most[ends] - lost[ends])
    weak = [ends for ends in by_excess if lost[ends] > most[ends]]
    true_loss = fleet.testbed.emulator.frame_loss
    is_as_stated = fleet.trust is Trust.IDEAL and true_loss <= context.misfire
    is_known = air.misfire + air.link_loss > _MOST_LOSS
    of_rack = (len(weak) < len(links) or is_known) and not is_as_stated
    if of_rack:
        hint = "Check those antennas, move the motes closer or raise radio.power."
    else:
        hint = "No antenna explains this. Look at how the firmware sets up and reads the radio."
    return [
        Measurement(
            "probes lost on the worst link",
            lost[by_excess[0]],
            high=most[by_excess[0]],
            detail="; ".join(
                f"mote {b} heard {links[a, b][0]} of {links[a, b][1]} from mote {a}"
                for a, b in weak[:6]
            ),
            hint=hint,
            of_rack=of_rack,
            requirements=("C9", "M10"),
        )
    ]
