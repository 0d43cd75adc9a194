"""Hangs and reboots, counted over the whole run, as a rare one spoils no trial twice."""

from desync_hil.errors import FirmwareError
from desync_hil.rack.events import NO_BAD_BOARDS, Event, names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote

_ALLOWED = 2  # on a physical rack, before the firmware or one board is blamed
_REHEARSE = "--testbed-emulate may show where it hangs"


class Lapses:
    def __init__(self, fleet: Fleet) -> None:
        self.crashes: list[int] = []  # the mote of each watchdog reset
        self.hangs: list[int] = []  # the mote of each hang that no watchdog ended
        self._fleet = fleet
        self._counted = {mote: _counts(mote) for mote in fleet.motes.values()}

    def review(self) -> None:
        """Count what is new. Raises FirmwareError, or quarantines a board, when it is too much."""
        fleet = self._fleet
        crashed, hung, rebooted = (
            [
                mote.id
                for mote, before in self._counted.items()
                for _ in range(_counts(mote)[kind] - before[kind])
            ]
            for kind in range(3)
        )
        self._counted = {mote: _counts(mote) for mote in self._counted}
        crashed = [id for id in crashed if not fleet.motes[id].quarantined]
        self.crashes += crashed
        self.hangs += hung
        for id in crashed:
            fleet.report(Event(id, "watchdog reset", "the firmware hung or crashed"))
        if fleet.backend.emulated:
            _allow_none(crashed, rebooted)
        if crashed and len(self.crashes) > _ALLOWED:
            raise FirmwareError(
                f"the firmware keeps crashing: {len(self.crashes)} watchdog resets, on "
                f"{names(sorted(set(self.crashes)))}. {_REHEARSE}"
            )
        if hung and len(self.hangs) > _ALLOWED:
            self._blame_hangs()

    def _blame_hangs(self) -> None:
        count, boards = len(self.hangs), sorted(set(self.hangs))
        if len(boards) > 1:
            raise FirmwareError(
                f"the firmware keeps hanging, and its watchdog does not reset it: {count} times, "
                f"on {names(boards)}. {_REHEARSE}"
            )
        mote = self._fleet.motes[boards[0]]
        if not mote.quarantined:
            self._fleet.quarantine(
                {mote: f"it hangs until it is reset ({count} times in this run)"}
            )


def _counts(mote: Mote) -> tuple[int, int, int]:
    return mote.crashes, mote.tally["hangs"], mote.unasked_boots


def _allow_none(crashed: list[int], rebooted: list[int]) -> None:
    if crashed:
        raise FirmwareError(
            f"watchdog reset of {names(sorted(set(crashed)))}: the firmware hung or crashed, or "
            f"does not feed its watchdog. {NO_BAD_BOARDS}"
        )
    if rebooted:
        raise FirmwareError(
            f"{names(sorted(set(rebooted)))} rebooted unasked, or says so: it sent a hello with "
            f"token 0, or answered as source FFFF once configured. {NO_BAD_BOARDS}"
        )
