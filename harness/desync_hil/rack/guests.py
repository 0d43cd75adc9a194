"""Motes that hold another image than the firmware under test, and how they get that back.

A guest image stays until other work needs its mote, so that tests which share it flash it once.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from desync_hil.errors import RackError
from desync_hil.rack import flashing, identity, recovery
from desync_hil.rack.events import by_cause
from desync_hil.rack.image import Image
from desync_hil.rack.lines import BRIEF
from desync_hil.rack.mote import Mote
from desync_hil.rack.rack import Rack
from desync_hil.testbed import NoPower

_HALF_WRITTEN = ""  # in place of a hash
IN_FLIGHT = 0.1  # seconds for what a mote has sent to reach the host


def lodge(rack: Rack, images: Mapping[Mote, Image], again: bool = False) -> list[Mote]:
    """Put each image on its mote, unless it is there. Returns the motes that were flashed."""
    due = {
        mote: image for mote, image in images.items() if again or _holds(rack, mote) != image.sha256
    }
    were_ours = [mote for mote in due if mote.hello and not mote.is_foreign]
    for mote in due:
        mote.guest, mote.is_foreign = _HALF_WRITTEN, False
    failures = flashing.write(rack, due)
    if not flashing.verifies(rack):
        failures |= _unchanged(rack, {m: due[m] for m in were_ours if m not in failures})
    for mote, image in images.items():
        mote.is_foreign = True
        if mote not in failures:
            mote.guest = image.sha256
    if failures:
        raise RackError("\n".join(by_cause(failures)))
    return list(due)


def _unchanged(rack: Rack, written: Mapping[Mote, Image]) -> dict[Mote, str]:
    """A foreign image cannot announce its build, but the image before it still would."""
    silent = rack.silent(written, BRIEF[:1])
    return {
        mote: "it still runs its earlier firmware, though the flasher ended with status 0; "
        "try flasher.command by hand"
        for mote, image in written.items()
        if mote not in silent and not identity.runs(mote, image)
    }


def _holds(rack: Rack, mote: Mote) -> str | None:
    if mote.guest is None and rack.image:
        return rack.image.for_mote(mote.id).sha256
    return mote.guest


def renew(rack: Rack, label: str, keep: Collection[Mote] = ()) -> bool:
    """As Rack.renew, with the firmware under test back on every mote that is not to be kept."""
    switch_on(rack, rack.motes.values())
    written = _evict(rack, keep)
    renewed = rack.renew(label)
    if written and not renewed:
        rack.bring_up()
    return renewed


def vacate(rack: Rack) -> None:
    """At the end of a run, as nothing else can stop a foreign image from transmitting."""
    switch_on(rack, rack.motes.values())
    _evict(rack, ())


def _evict(rack: Rack, keep: Collection[Mote]) -> list[Mote]:
    """It reads no line, as a guest that has crashed an emulated mote would fail the next test."""
    guests = [mote for mote in rack.motes.values() if mote.guest is not None and mote not in keep]
    own = {mote: rack.image.for_mote(mote.id) for mote in guests if rack.image}
    due = {mote: image for mote, image in own.items() if mote.guest != image.sha256}
    for mote in due:
        mote.guest = _HALF_WRITTEN
    failures = flashing.write(rack, due)
    for mote in guests:
        mote.guest, mote.is_foreign = None, False
        mote.forget()
    left = "it still holds a test's image and may be transmitting; run `desync-hil flash`"
    rack.quarantine({mote: f"{left} ({cause})" for mote, cause in failures.items()})
    return guests


def restart(rack: Rack, motes: Sequence[Mote]) -> list[Mote]:
    """Returns those that the rack has no means to restart.

    The motes are stopped first, as a reset takes seconds and they would talk meanwhile. So
    whatever comes from them afterwards is from their new life.
    """
    switch_on(rack, motes)
    is_held = rack.hardware.hold([mote.id for mote in motes])
    stopped = [mote for mote in motes if is_held or switch(rack, mote, False)]
    supply = rack.testbed.power
    rack.lines.listen(IN_FLIGHT if is_held or isinstance(supply, NoPower) else supply.off_s)
    for mote in stopped:
        mote.packets.clear()
    for mote in stopped:
        if not is_held:
            switch(rack, mote, True)
        elif not rack.reset(mote):
            raise RackError(
                f"{mote}: {rack.hardware.link_problem(mote.id) or 'it cannot be reset'}"
            )
    return [mote for mote in motes if mote not in stopped]


def switch(rack: Rack, mote: Mote, on: bool) -> bool:
    """False if the mote has no switch; RackError if that fails."""
    was_off, mote.is_off = mote.is_off, True  # until it is known to be on
    if not rack.hardware.set_power(mote.id, on):
        mote.is_off = was_off
        return False
    mote.is_off = not on
    if on:
        recovery.await_ports(rack, [mote])
    return True


def switch_on(rack: Rack, motes: Iterable[Mote]) -> None:
    for mote in motes:
        if mote.is_off:
            switch(rack, mote, True)
