"""Hangs and reboots, counted over the whole run, as a rare one spoils no trial twice."""

from collections import Counter
from dataclasses import dataclass, field

from desync_hil.errors import ProvenFault
from desync_hil.rack.events import NO_BAD_BOARDS, Event, Problem, Step, names
from desync_hil.rack.fleet import Fleet

_ALLOWED = 2  # on a physical rack, before the firmware or one board is blamed
_REHEARSE = "--testbed-emulate may show where it hangs"


@dataclass
class Hangs:
    """How often each mote has hung, by its id."""

    ended_by_watchdog: Counter[int] = field(default_factory=Counter)
    unended: Counter[int] = field(default_factory=Counter)  # until the harness stepped in

    @property
    def all(self) -> Counter[int]:
        return self.ended_by_watchdog + self.unended


class HangCounter:
    def __init__(self, fleet: Fleet, earlier: Hangs) -> None:
        """`earlier` has the hangs that the run has had so far, and the new ones are added to it."""
        self.hangs = earlier
        self._fleet = fleet
        self._counted = self._counts()

    def review(self) -> None:
        """Count what is new. Raises FirmwareError, or quarantines a board, when it is too much."""
        fleet, before = self._fleet, self._counted
        self._counted = self._counts()
        crashed, hung, rebooted = (
            now - old for now, old in zip(self._counted, before, strict=True)
        )
        crashed = Counter(id for id in crashed.elements() if not fleet.motes[id].quarantined)
        self.hangs.ended_by_watchdog += crashed
        self.hangs.unended += hung
        for id in crashed.elements():
            fleet.report(Event(id, Step.WATCHDOG_RESET, "the firmware hung or crashed"))
        if fleet.capabilities.has_sound_hardware:
            _allow_none(crashed, rebooted)
        resets = self.hangs.ended_by_watchdog
        if crashed and resets.total() > _ALLOWED:
            raise ProvenFault(
                f"the firmware keeps crashing: {resets.total()} watchdog resets, on "
                f"{names(sorted(resets))}. {_REHEARSE}"
            )
        if hung and self.hangs.unended.total() > _ALLOWED:
            self._blame_hangs()

    def _counts(self) -> tuple[Counter[int], Counter[int], Counter[int]]:
        """Watchdog resets, other hangs and unasked boots, by mote."""
        motes = self._fleet.motes.values()
        return (
            Counter({mote.id: mote.crashes for mote in motes}),
            Counter({mote.id: mote.tally["hangs"] for mote in motes}),
            Counter({mote.id: mote.unasked_boots for mote in motes}),
        )

    def _blame_hangs(self) -> None:
        count, boards = self.hangs.unended.total(), sorted(self.hangs.unended)
        if len(boards) > 1:
            raise ProvenFault(
                f"the firmware keeps hanging, and its watchdog does not reset it: {count} times, "
                f"on {names(boards)}. {_REHEARSE}"
            )
        mote = self._fleet.motes[boards[0]]
        if not mote.quarantined:
            problem = Problem(f"it hangs until it is reset ({count} times in this run)")
            self._fleet.quarantine({mote: problem})


def _allow_none(crashed: Counter[int], rebooted: Counter[int]) -> None:
    if crashed:
        raise ProvenFault(
            f"watchdog reset of {names(sorted(crashed))}: the firmware hung or crashed, or "
            f"does not feed its watchdog. {NO_BAD_BOARDS}"
        )
    if rebooted:
        raise ProvenFault(
            f"{names(sorted(rebooted))} rebooted unasked, or says so: it sent a hello with "
            f"token 0, or answered as source FFFF once configured. {NO_BAD_BOARDS}"
        )
