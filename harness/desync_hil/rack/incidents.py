"""Plays a testbed's incidents on an emulated rack: what is wrong at each moment of its time."""

import math
from collections.abc import Sequence

from desync_hil.testbed.incidents import Incident
from desync_hil.testbed.room import Link, Room


class Incidents:
    """The incidents of one session. Where they overlap each other or the room's own losses, the
    worst figure holds.
    """

    def __init__(self, incidents: Sequence[Incident]) -> None:
        self._incidents = incidents
        self._active: list[Incident] = []
        #: The rack time at which an incident next begins or ends.
        self.next_change = min((each.at for each in incidents), default=math.inf)
        #: The ids of the motes whose serial line is gone.
        self.unplugged: set[int] = set()

    def advance(self, seconds: float) -> None:
        self._active = [each for each in self._incidents if each.at <= seconds < each.ends]
        changes = (time for each in self._incidents for time in (each.at, each.ends))
        self.next_change = min((time for time in changes if time > seconds), default=math.inf)
        self.unplugged = {mote for each in self._active for mote in each.unplugged}

    def frame_loss(self, usual: float) -> float:
        return max([usual, *(each.frame_loss for each in self._active)])

    def room(self, usual: Room) -> Room:
        causes: list[Room | Incident] = [usual, *self._active]
        link_loss = max(each.link_loss for each in causes)
        everywhere = max((each.link_loss for each in self._active), default=0.0)
        links: dict[tuple[int, int], Link] = {}
        for link in sorted((link for each in causes for link in each.links), key=_loss):
            worst = max(link.loss, everywhere)
            links[link.sender, link.receiver] = link.model_copy(update={"loss": worst})
        return usual.model_copy(
            update={
                "link_loss": link_loss,
                "links": tuple(links.values()),
                "busy": max(each.busy for each in causes),
            }
        )


def _loss(link: Link) -> float:
    return link.loss
