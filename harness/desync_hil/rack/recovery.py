"""Ever harder steps for motes that have stopped working, and quarantine after the last."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from desync_hil.errors import FatalRackError, FirmwareError, RackError
from desync_hil.rack import identity
from desync_hil.rack.events import NO_BAD_BOARDS, Event, names
from desync_hil.rack.mote import Mote

if TYPE_CHECKING:
    from desync_hil.rack.rack import Rack

RETRY, RESET, POWER_CYCLE = "retry", "reset", "power cycle"

#: A port that is away is waited for this long, as USB can be slow to enumerate.
PORT_SECONDS = 15.0
_BOOT_SECONDS = 0.3

Check = Callable[[Sequence[Mote]], list[Mote]]


def recover(rack: "Rack", motes: Sequence[Mote], unwell: Check | None = None) -> dict[Mote, str]:
    """Returns the step that cured each mote. By default, one that answers is well."""
    if motes and (emulator := rack.emulator):
        raise FirmwareError(
            f"the firmware hangs on {names(motes)}: it answers no command, and no watchdog has "
            f"reset it. On {motes[0]}, {emulator.whereabouts(motes[0].id)}. {NO_BAD_BOARDS}"
        )
    unwell = unwell or rack.silent
    cures: dict[Mote, str] = {}
    failures: dict[Mote, list[str]] = {mote: [] for mote in motes}
    for step in (RETRY, RESET, POWER_CYCLE):
        treated: list[Mote] = []
        with restarting(rack, treated, step):
            for mote in (mote for mote in motes if mote not in cures):
                try:
                    treated += [mote] if take(rack, step, mote) else []
                except RackError as error:
                    failures[mote].append(f"{step} failed: {error}")
            if step != RESET:  # which does not reach the USB chip
                await_ports(rack, treated)
            left = unwell(treated)
        if step == RETRY:  # it has spoken before, and its link is up
            for mote in set(left) - set(unlinked(rack, left)):
                mote.tally["hangs"] += mote.hello is not None
        for mote in treated:
            if mote not in left:
                cures[mote] = step
                rack.report(Event(mote.id, "recovered", f"it is back after a {step}"))
    rack.quarantine(
        {
            mote: "; ".join([identity.why_silent(mote, rack.hardware), *failures[mote]])
            for mote in motes
            if mote not in cures
        }
    )
    return cures


def take(rack: "Rack", step: str, mote: Mote) -> bool:
    """Take one step and report it. False if there is no means to; RackError if it fails."""
    hardware = rack.hardware
    if step == RETRY:
        rack.report(Event(mote.id, step, identity.why_silent(mote, hardware)))
        return True
    try:
        done = rack.reset(mote) if step == RESET else rack.power_cycle(mote)
    except RackError as error:
        rack.report(Event(mote.id, step, f"failed: {error}"))
        raise
    rack.report(Event(mote.id, step, "done" if done else "not possible for this mote"))
    return done


def unlinked(rack: "Rack", motes: Sequence[Mote]) -> list[Mote]:
    return [mote for mote in motes if rack.hardware.link_problem(mote.id)]


def await_ports(rack: "Rack", motes: Sequence[Mote]) -> None:
    until = rack.hardware.now() + PORT_SECONDS
    while unlinked(rack, motes) and rack.hardware.now() < until:
        rack.lines.listen(0.1)


@contextlib.contextmanager
def restarting(rack: "Rack", touched: Sequence[Mote], step: str) -> Iterator[None]:
    """A mote that boots in place of one of `touched` shows that cables are crossed."""
    booted = _watch_boots(rack)
    yield
    if step == RETRY or set(touched) <= set(booted()):
        return
    rack.lines.listen(_BOOT_SECONDS)
    others = [mote for mote in booted() if mote not in touched]
    unmoved = [mote for mote in touched if mote not in booted()]
    # More than were touched would be a dip in the supply, or a hub that switches all its ports.
    if 0 < len(others) <= len(unmoved) and _happens_again(rack, unmoved, others, step):
        raise FatalRackError(
            f"the {step} of {names(unmoved)} restarted {names(others)} instead: their "
            "cables or ids are swapped. `desync-hil discover` pairs them afresh"
        )


def _happens_again(rack: "Rack", unmoved: list[Mote], others: list[Mote], step: str) -> bool:
    """Once may be chance."""
    booted = _watch_boots(rack)
    for mote in unmoved:
        with contextlib.suppress(RackError):
            take(rack, POWER_CYCLE if step == POWER_CYCLE else RESET, mote)
    await_ports(rack, others)
    rack.lines.listen(_BOOT_SECONDS)
    rack.silent(others)
    return set(others) <= set(booted())


def _watch_boots(rack: "Rack") -> Callable[[], list[Mote]]:
    """The result gives the motes that have booted since, other than by their watchdog."""
    rack.lines.listen(0)
    before = {mote: mote.tally["boots"] - mote.crashes for mote in rack.motes.values()}
    return lambda: [m for m, boots in before.items() if m.tally["boots"] - m.crashes > boots]
