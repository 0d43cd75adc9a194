"""Finding out which motes a reset or a power cycle really restarts."""

from collections.abc import Callable

from desync_hil.rack import recovery
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote

#: How long a mote that has not spoken before is given to announce itself.
BOOT_SECONDS = 5.0


def restarted_by(fleet: Fleet, act: Callable[[], bool], patience: float) -> list[Mote] | None:
    """The motes that boot after `act`, other than by their watchdog. None if that returns False.

    A mote answers only after it has announced itself. So every known mote is asked before and
    after, which puts each boot on the right side of `act` however late the host hears of it. The
    answer's counter also shows a boot whose announcement was lost with the port.
    """
    known = [mote for mote in fleet.usable if mote.hello]
    silent = fleet.silent(known)
    speaking = [mote for mote in known if mote not in silent]
    fleet.lines.listen(0)
    before = {mote: _boots(mote) for mote in fleet.motes.values()}

    def booted() -> list[Mote]:
        return [mote for mote, boots in before.items() if _boots(mote) > boots]

    if not act():
        return None
    recovery.await_ports(fleet, speaking)
    if late := fleet.silent(speaking):  # a port can vanish well after its power has
        recovery.await_ports(fleet, late)
        fleet.silent(late)
    if len(speaking) < len(fleet.motes):
        listen_until(fleet, lambda: bool(booted()), patience)
    return booted()


def listen_until(fleet: Fleet, is_done: Callable[[], bool], seconds: float) -> None:
    until = fleet.backend.now() + seconds
    fleet.lines.listen(0)
    while not is_done() and fleet.backend.now() < until:
        fleet.lines.listen(0.02)


def _boots(mote: Mote) -> int:
    return mote.tally["boots"] - mote.crashes
