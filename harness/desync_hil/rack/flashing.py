"""Writing images to motes, with retries."""

import contextlib
from collections.abc import Mapping

from desync_hil.errors import RackError
from desync_hil.rack import recovery
from desync_hil.rack.events import Event, Step
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.testbed import OpenOcdFlasher


def verifies(fleet: Fleet) -> bool:
    """Whether the flasher verifies, so that flash is known to hold the image whatever a
    mote says.
    """
    return fleet.backend.emulated or isinstance(fleet.testbed.flasher, OpenOcdFlasher)


def write(fleet: Fleet, images: Mapping[Mote, Image]) -> dict[Mote, str]:
    """Flash and restart these motes. Returns the cause of each failure."""
    failures = _write(fleet, images)
    how = "verified" if verifies(fleet) else "by the testbed's command"
    for mote in (mote for mote in images if mote not in failures):
        fleet.report(Event(mote.id, Step.FLASH, f"{images[mote].name}, {how}"))
        mote.note_flash()
    return {mote: f"flashing failed: {cause}" for mote, cause in failures.items()}


def _write(fleet: Fleet, images: Mapping[Mote, Image]) -> dict[Mote, str]:
    def once(motes: list[Mote]) -> dict[Mote, str]:
        causes = fleet.backend.flash({m.id: images[m] for m in motes}) if motes else {}
        return {mote: causes[mote.id] for mote in motes if mote.id in causes}

    failures = once(list(images))
    for mote, cause in failures.items():
        fleet.report(Event(mote.id, Step.RETRY, f"flashing failed: {cause}"))
    failures = once(list(failures))
    if len(failures) == len(images) > 1:
        return failures  # the tool's fault, such as its absence
    cycled = []
    for mote in list(failures):
        with contextlib.suppress(RackError):
            if recovery.take(fleet, Step.POWER_CYCLE, mote):
                cycled.append(mote)
                del failures[mote]
    fleet.await_ports(cycled)
    return failures | once(cycled)
