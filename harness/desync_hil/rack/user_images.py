"""Motes that hold another image than the firmware under test, and how they get that back.

Such an image stays until other work needs its mote, so that tests which share it flash it once.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from desync_hil.errors import RackError
from desync_hil.rack import flashing, identity, recovery
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.events import Problem, by_cause, names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.lines import BRIEF
from desync_hil.rack.mote import HALF_WRITTEN, Mote
from desync_hil.testbed import NoPower

IN_FLIGHT_SECONDS = 0.1  # for what a mote has sent to reach the host


def flash(fleet: Fleet, images: Mapping[Mote, Image], again: bool = False) -> list[Mote]:
    """Put each image on its mote, unless it is there. Returns the motes that were flashed."""
    due = {
        mote: image
        for mote, image in images.items()
        if again or _holds(fleet, mote) != image.sha256
    }
    were_ours = [mote for mote in due if mote.hello and not mote.is_foreign]
    for mote in due:
        mote.note_image(HALF_WRITTEN)
        mote.drop_packets()
    failures = flashing.write(fleet, due)
    if not flashing.verifies(fleet):
        failures |= _unchanged(fleet, {m: due[m] for m in were_ours if m not in failures})
    for mote, image in images.items():
        mote.note_image(HALF_WRITTEN if mote in failures else image.sha256, is_foreign=True)
    if failures:
        raise RackError("\n".join(by_cause(failures)))
    return list(due)


def lend(fleet: Fleet, motes: Sequence[Mote], image: Image) -> None:
    """Give these motes another image that speaks our protocol, until the next renew()."""
    flashed = flash(fleet, {mote: image.for_mote(mote.id) for mote in motes})
    for mote in motes:
        mote.note_image(image.for_mote(mote.id).sha256)
    for mote in flashed:
        mote.forget()
    has_stayed_up = fleet.watch_links()
    silent = fleet.silent(flashed)
    recovery.recover(fleet, [mote for mote in silent if not has_stayed_up(mote)])
    silent = list(filter(has_stayed_up, silent))
    flashed = [mote for mote in flashed if not mote.quarantined]
    wrong = [m for m in flashed if m in silent or not identity.runs(m, image.for_mote(m.id))]
    if wrong:
        raise RackError(f"{names(wrong)}: {image.name} was flashed, and does not announce itself")
    for mote in flashed:
        fleet.lines.discard(mote)  # this boot spoils no trial


def _unchanged(fleet: Fleet, written: Mapping[Mote, Image]) -> dict[Mote, str]:
    """Return a cause for each mote that still runs its earlier firmware after a flash.

    A foreign image cannot announce its build, but the image before it still would.
    """
    silent = fleet.silent(written, BRIEF[:1])
    return {
        mote: "it still runs its earlier firmware, though the flasher ended with status 0; "
        "try flasher.command by hand"
        for mote, image in written.items()
        if mote not in silent and not identity.runs(mote, image)
    }


def _holds(fleet: Fleet, mote: Mote) -> str | None:
    if mote.other_image is None and fleet.image:
        return fleet.image.for_mote(mote.id).sha256
    return mote.other_image


def renew(fleet: Fleet, label: str, keep: Collection[Mote] = ()) -> bool:
    """Flash the firmware under test back to every mote that is not to be kept, and renew the rack.

    Return whether the rack could be renewed.
    """
    switch_on(fleet, fleet.motes.values())
    written = _flash_back(fleet, keep)
    renewed = fleet.renew(label)
    if renewed:
        recovery.recover(fleet, fleet.silent(fleet.usable))
    elif written:
        bring_up(fleet)
    return renewed


def take_back(fleet: Fleet, motes: Sequence[Mote]) -> None:
    """Put motes from quarantine to the same test as at the start of a run."""
    for mote in motes:
        fleet.reinstate(mote, "it is tried again, as the work has too few nodes without it")
        mote.forget()
    _flash_back(fleet, keep=[mote for mote in fleet.motes.values() if mote.is_foreign])
    bring_up(fleet)


def restore(fleet: Fleet) -> None:
    """Flash the firmware under test back at the end of a run, as nothing else can stop a foreign
    image from transmitting.
    """
    switch_on(fleet, fleet.motes.values())
    _flash_back(fleet, ())


def _flash_back(fleet: Fleet, keep: Collection[Mote]) -> list[Mote]:
    """Put the firmware under test back, and return the motes that held another image.

    No line is read here, as an image that has crashed an emulated mote would fail the next test.
    """
    holders = [
        mote for mote in fleet.motes.values() if mote.other_image is not None and mote not in keep
    ]
    own = {mote: fleet.image.for_mote(mote.id) for mote in holders if fleet.image}
    due = {mote: image for mote, image in own.items() if mote.other_image != image.sha256}
    for mote in due:
        mote.note_image(HALF_WRITTEN, mote.is_foreign)
    failures = flashing.write(fleet, due)
    for mote in holders:
        mote.note_image(None)
        mote.forget()
    left = "it still holds a test's image and may be transmitting; run `desync-hil flash`"
    fleet.quarantine({mote: Problem(f"{left} ({cause})") for mote, cause in failures.items()})
    return holders


def restart(fleet: Fleet, motes: Sequence[Mote]) -> list[Mote]:
    """Restart these motes, and return those that the rack has no means to restart.

    The motes are stopped first, as a reset takes seconds and they would talk meanwhile. So
    whatever comes from them afterwards is from their new life.
    """
    stopped = stop(fleet, motes)
    for mote in stopped:
        start(fleet, mote)
    return [mote for mote in motes if mote not in stopped]


def stop(fleet: Fleet, motes: Sequence[Mote]) -> list[Mote]:
    """Halt these motes or else switch them off, until start(). Returns those that could be."""
    switch_on(fleet, motes)
    is_held = fleet.backend.hold([mote.id for mote in motes])
    stopped = [mote for mote in motes if is_held or switch(fleet, mote, False)]
    supply = fleet.testbed.power
    fleet.lines.listen(
        IN_FLIGHT_SECONDS if is_held or isinstance(supply, NoPower) else supply.off_s
    )
    for mote in stopped:
        mote.drop_packets()
    return stopped


def start(fleet: Fleet, mote: Mote) -> None:
    """Boot a mote that has been stopped."""
    if mote.is_off:
        switch(fleet, mote, True)
    elif not fleet.reset(mote):
        raise RackError(f"{mote}: {fleet.backend.link_problem(mote.id) or 'it cannot be reset'}")


def switch(fleet: Fleet, mote: Mote, on: bool) -> bool:
    """Switch a mote's supply. Return False if it has no switch, and raise RackError if
    that fails.
    """
    was_on = not mote.is_off
    mote.note_power(False)  # until it is known to be on
    if not fleet.backend.set_power(mote.id, on):
        mote.note_power(was_on)
        return False
    mote.note_power(on)
    if on:
        fleet.await_ports([mote])
    return True


def switch_on(fleet: Fleet, motes: Iterable[Mote]) -> None:
    for mote in motes:
        if mote.is_off:
            switch(fleet, mote, True)
