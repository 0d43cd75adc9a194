"""Hangs and reboots, counted over the whole run, as a rare one spoils no trial twice."""

from collections import Counter
from dataclasses import dataclass, field

from desync_hil.blame.signs import Sign, Suspicion, Whose
from desync_hil.blame.table import Then, response
from desync_hil.rack.events import NO_BAD_BOARDS, Event, Problem, Step, names
from desync_hil.rack.fleet import Fleet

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
        """Count on from `earlier`, which has the run's hangs so far and gets the new ones too."""
        self.hangs = earlier
        self._fleet = fleet
        self._counted = self._counts()

    def review(self) -> None:
        """Count what is new. Raises Suspicion, or quarantines a board, when it is too much."""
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
        if crashed:
            self._review_crashes(sorted(crashed))
        if rebooted and self._response(Sign.UNASKED_BOOT, rebooted) is Then.FIRMWARE:
            raise _suspicion(
                Sign.UNASKED_BOOT,
                rebooted,
                f"{names(sorted(rebooted))} rebooted unasked, or says so: it sent a hello with "
                f"token 0, or answered as source FFFF once configured. {NO_BAD_BOARDS}",
            )
        if hung:
            self._review_hangs()

    def _counts(self) -> tuple[Counter[int], Counter[int], Counter[int]]:
        """Return the watchdog resets, the other hangs and the unasked boots, by mote."""
        motes = self._fleet.motes.values()
        return (
            Counter({mote.id: mote.crashes for mote in motes}),
            Counter({mote.id: mote.tally["hangs"] for mote in motes}),
            Counter({mote.id: mote.unasked_boots for mote in motes}),
        )

    def _response(self, sign: Sign, counts: Counter[int]) -> Then:
        return response(sign, self._fleet.trust, counts.total(), len(counts))

    def _review_crashes(self, latest: list[int]) -> None:
        resets = self.hangs.ended_by_watchdog
        if self._response(Sign.CRASH, resets) is not Then.FIRMWARE:
            return
        if self._fleet.trust.has_sound_boards:
            text = (
                f"watchdog reset of {names(latest)}: the firmware hung or crashed, or does not "
                f"feed its watchdog. {NO_BAD_BOARDS}"
            )
        else:
            text = (
                f"the firmware keeps crashing: {resets.total()} watchdog resets, on "
                f"{names(sorted(resets))}. {_REHEARSE}"
            )
        raise _suspicion(Sign.CRASH, resets, text)

    def _review_hangs(self) -> None:
        hangs = self.hangs.unended
        then, boards = self._response(Sign.HANG, hangs), sorted(hangs)
        if then is Then.FIRMWARE:
            raise _suspicion(
                Sign.HANG,
                hangs,
                "the firmware keeps hanging, and its watchdog does not reset it: "
                f"{hangs.total()} times, on {names(boards)}. {_REHEARSE}",
            )
        mote = self._fleet.motes[boards[0]]
        if then is Then.QUARANTINE and not mote.quarantined:
            problem = Problem(f"it hangs until it is reset ({hangs.total()} times in this run)")
            self._fleet.quarantine({mote: problem})


def _suspicion(sign: Sign, counts: Counter[int], text: str) -> Suspicion:
    """Make a suspicion of the run's firmware, which alone has its hangs counted.

    These signs need no more proof.
    """
    return Suspicion(sign, Whose.FIRMWARE, text, sorted(counts))
