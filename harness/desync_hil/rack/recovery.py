"""Ever harder steps for motes that have stopped working, and quarantine after the last."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from desync_hil.errors import FatalRackError, FirmwareError, RackError
from desync_hil.rack import identity
from desync_hil.rack.events import NO_BAD_BOARDS, Event, names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote

RETRY, RESET, POWER_CYCLE = "retry", "reset", "power cycle"

#: A port that is away is waited for this long, as USB can be slow to enumerate.
PORT_SECONDS = 15.0
_BOOT_SECONDS = 0.3

Check = Callable[[Sequence[Mote]], list[Mote]]


def recover(fleet: Fleet, motes: Sequence[Mote], unwell: Check | None = None) -> dict[Mote, str]:
    """Returns the step that cured each mote. By default, one that answers is well."""
    if motes and (emulated := fleet.emulated):
        raise FirmwareError(
            f"the firmware hangs on {names(motes)}: it answers no command, and no watchdog has "
            f"reset it. On {motes[0]}, {emulated.whereabouts(motes[0].id)}. {NO_BAD_BOARDS}"
        )
    unwell = unwell or fleet.silent
    cures: dict[Mote, str] = {}
    failures: dict[Mote, list[str]] = {mote: [] for mote in motes}
    for step in (RETRY, RESET, POWER_CYCLE):
        treated: list[Mote] = []
        with restarting(fleet, treated, step):
            for mote in (mote for mote in motes if mote not in cures):
                try:
                    treated += [mote] if take(fleet, step, mote) else []
                except RackError as error:
                    failures[mote].append(f"{step} failed: {error}")
            if step != RESET:  # which does not reach the USB chip
                await_ports(fleet, treated)
            left = unwell(treated)
        if step == RETRY:  # it has spoken before, and its link is up
            for mote in set(left) - set(unlinked(fleet, left)):
                mote.tally["hangs"] += mote.hello is not None
        for mote in treated:
            if mote not in left:
                cures[mote] = step
                fleet.report(Event(mote.id, "recovered", f"it is back after a {step}"))
    fleet.quarantine(
        {
            mote: "; ".join([identity.why_silent(mote, fleet.backend), *failures[mote]])
            for mote in motes
            if mote not in cures
        }
    )
    return cures


def take(fleet: Fleet, step: str, mote: Mote) -> bool:
    """Take one step and report it. False if there is no means to; RackError if it fails."""
    backend = fleet.backend
    if step == RETRY:
        fleet.report(Event(mote.id, step, identity.why_silent(mote, backend)))
        return True
    try:
        done = fleet.reset(mote) if step == RESET else fleet.power_cycle(mote)
    except RackError as error:
        fleet.report(Event(mote.id, step, f"failed: {error}"))
        raise
    fleet.report(Event(mote.id, step, "done" if done else "not possible for this mote"))
    return done


def unlinked(fleet: Fleet, motes: Sequence[Mote]) -> list[Mote]:
    return [mote for mote in motes if fleet.backend.link_problem(mote.id)]


def await_ports(fleet: Fleet, motes: Sequence[Mote]) -> None:
    until = fleet.backend.now() + PORT_SECONDS
    while unlinked(fleet, motes) and fleet.backend.now() < until:
        fleet.lines.listen(0.1)


@contextlib.contextmanager
def restarting(fleet: Fleet, touched: Sequence[Mote], step: str) -> Iterator[None]:
    """A mote that boots in place of one of `touched` shows that cables are crossed."""
    booted = _watch_boots(fleet)
    yield
    if step == RETRY or set(touched) <= set(booted()):
        return
    fleet.lines.listen(_BOOT_SECONDS)
    others = [mote for mote in booted() if mote not in touched]
    unmoved = [mote for mote in touched if mote not in booted()]
    # More than were touched would be a dip in the supply, or a hub that switches all its ports.
    if 0 < len(others) <= len(unmoved) and _happens_again(fleet, unmoved, others, step):
        raise FatalRackError(
            f"the {step} of {names(unmoved)} restarted {names(others)} instead: their "
            "cables or ids are swapped. `desync-hil discover` pairs them afresh"
        )


def _happens_again(fleet: Fleet, unmoved: list[Mote], others: list[Mote], step: str) -> bool:
    """Once may be chance."""
    booted = _watch_boots(fleet)
    for mote in unmoved:
        with contextlib.suppress(RackError):
            take(fleet, POWER_CYCLE if step == POWER_CYCLE else RESET, mote)
    await_ports(fleet, others)
    fleet.lines.listen(_BOOT_SECONDS)
    fleet.silent(others)
    return set(others) <= set(booted())


def _watch_boots(fleet: Fleet) -> Callable[[], list[Mote]]:
    """The result gives the motes that have booted since, other than by their watchdog."""
    fleet.lines.listen(0)
    before = {mote: mote.tally["boots"] - mote.crashes for mote in fleet.motes.values()}
    return lambda: [m for m, boots in before.items() if m.tally["boots"] - m.crashes > boots]
