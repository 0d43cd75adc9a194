"""Ever harder steps for motes that have stopped working, and quarantine after the last."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.blame.table import Then, response
from desync_hil.errors import FatalRackError, RackError
from desync_hil.rack import identity, overload
from desync_hil.rack.events import NO_BAD_BOARDS, Event, Problem, Step, names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote, suspect
from desync_hil.rack.restarts import restarted_by, watch_boots

_BOOT_SECONDS = 0.3

Check = Callable[[Sequence[Mote]], list[Mote]]


def recover(fleet: Fleet, motes: Sequence[Mote], unwell: Check | None = None) -> dict[Mote, Step]:
    """Take ever harder steps with these motes, and return the step that cured each.

    Those that none cures go into quarantine. By default, a mote that answers is well.
    """
    overload.require_room(fleet)  # a full line drops answers too, and no step would cure that
    if motes and response(Sign.HANG, fleet.trust) is Then.FIRMWARE:
        raise _hang(fleet, motes)
    unwell = unwell or fleet.silent
    cures: dict[Mote, Step] = {}
    failures: dict[Mote, list[str]] = {mote: [] for mote in motes}
    for step in (Step.RETRY, Step.RESET, Step.POWER_CYCLE):
        treated: list[Mote] = []
        with restarting(fleet, treated, step):
            for mote in (mote for mote in motes if mote not in cures):
                try:
                    if take(fleet, step, mote):
                        treated.append(mote)
                except RackError as error:
                    failures[mote].append(f"{step} failed: {error}")
            if step != Step.RESET:  # which does not reach the USB chip
                fleet.await_ports(treated)
            has_stayed_up = fleet.watch_links()
            left = unwell(treated)
        if step == Step.RETRY:
            for mote in filter(has_stayed_up, left):
                mote.note_hang()
        for mote in treated:
            if mote not in left:
                cures[mote] = step
                fleet.report(Event(mote.id, Step.RECOVERED, f"it is back after a {step}"))
    fleet.quarantine(
        {
            mote: Problem("; ".join([identity.why_silent(mote, fleet.backend), *failures[mote]]))
            for mote in motes
            if mote not in cures
        }
    )
    return cures


def _hang(fleet: Fleet, motes: Sequence[Mote]) -> Suspicion:
    seen = f"{names(motes)}: it answers no command, and no watchdog has reset it."
    lines = [f"the firmware hangs on {seen}"]
    if inspector := fleet.capabilities.inspector:
        lines.append(f"On {motes[0]}, {inspector.whereabouts(motes[0].id)}.")
    return suspect(Sign.HANG, motes, seen, " ".join([*lines, NO_BAD_BOARDS]))


def take(fleet: Fleet, step: Step, mote: Mote) -> bool:
    """Take one step and report it. False if there is no means to; RackError if it fails."""
    backend = fleet.backend
    if step == Step.RETRY:
        fleet.report(Event(mote.id, step, identity.why_silent(mote, backend)))
        return True
    try:
        done = fleet.reset(mote) if step == Step.RESET else fleet.power_cycle(mote)
    except RackError as error:
        fleet.report(Event(mote.id, step, f"failed: {error}"))
        raise
    if done:
        fleet.report(Event(mote.id, step, "done"))
    return done


@contextlib.contextmanager
def restarting(fleet: Fleet, touched: Sequence[Mote], step: Step) -> Iterator[None]:
    """Raise FatalRackError if this step restarts other motes in place of those that it has
    `touched`, as that shows crossed cables.
    """
    booted = watch_boots(fleet)
    yield
    if step == Step.RETRY or set(touched) <= set(booted()):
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


def _happens_again(fleet: Fleet, unmoved: list[Mote], others: list[Mote], step: Step) -> bool:
    """Restart the `unmoved` motes, and return whether the others boot again: once may be chance."""

    def restart() -> bool:
        for mote in unmoved:
            with contextlib.suppress(RackError):
                take(fleet, Step.POWER_CYCLE if step is Step.POWER_CYCLE else Step.RESET, mote)
        return True

    return set(others) <= set(restarted_by(fleet, restart, _BOOT_SECONDS) or ())
