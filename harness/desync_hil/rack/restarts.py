"""Finding out which motes a reset or a power cycle really restarts."""

from collections.abc import Callable

from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote

#: How long a mote that has not spoken before is given to announce itself.
BOOT_SECONDS = 5.0


def watch_boots(fleet: Fleet) -> Callable[[], list[Mote]]:
    """Return a function that lists the motes that have booted since, other than by watchdog."""

    def boots(mote: Mote) -> int:
        return mote.tally["boots"] - mote.crashes

    fleet.lines.listen(0)
    before = {mote: boots(mote) for mote in fleet.motes.values()}
    return lambda: [mote for mote in before if boots(mote) > before[mote]]


def restarted_by(fleet: Fleet, act: Callable[[], bool], patience: float) -> list[Mote] | None:
    """The motes that boot after `act`, other than by their watchdog. None if that returns False.

    A mote answers only after it has announced itself. So every known mote is asked before and
    after, which puts each boot on the right side of `act` however late the host hears of it. The
    answer's counter also shows a boot whose announcement was lost with the port.
    """
    known = [mote for mote in fleet.usable if mote.hello]
    silent = fleet.silent(known)
    speaking = [mote for mote in known if mote not in silent]
    booted = watch_boots(fleet)
    if not act():
        return None
    fleet.await_ports(speaking)
    if late := fleet.silent(speaking):  # a port can vanish well after its power has
        fleet.await_ports(late)
        fleet.silent(late)
    if len(speaking) < len(fleet.motes):
        fleet.lines.listen_until(lambda: bool(booted()), patience)
    return booted()
