"""Repeats work that was disturbed, until it is done or the signs are too many.

A Disturbance says only what was seen. After each one, three things happen:

1. The motes that it names are made to answer again, and each is given a Cause, by how it came back
   and by what its line has carried meanwhile.
2. Hangs and reboots are reviewed. They are counted over the whole run, and not for each work.
3. The signs of this work so far are looked up in blame/table.py. It says whether to try again, to
   put a board in quarantine, to raise a Suspicion or to give up with a RackError.
"""

import contextlib
import enum
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import TypeVar

from desync_hil.analysis.recording import Recording
from desync_hil.blame.signs import Sign, Suspicion, Whose
from desync_hil.blame.table import Then, response
from desync_hil.errors import RackError
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.hang_counter import HangCounter, Hangs
from desync_hil.experiment.network import Network
from desync_hil.rack import recovery
from desync_hil.rack.events import NO_BAD_BOARDS, Event, Problem, Step, names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote, suspect
from desync_hil.wire import ticks
from desync_hil.wire.messages import Firing
from desync_hil.wire.settings import Role

T = TypeVar("T")

# Failed mixes are a sign only if the known air gives so many in a row with less than this chance.
_MIXES_BY_CHANCE = 1e-9
_LONGEST_GAP = 3  # periods between two firings


class Cause(enum.Enum):
    """What counts against a mote after a disturbance."""

    FALLS_SILENT = Problem("it keeps falling silent", "check its cables")
    REBOOTS = Problem("it keeps losing power or being reset", "check its supply")
    LOSSY_LINE = Problem("its serial line loses messages", "check the cable and the USB hub")
    LATE_MESSAGES = Problem("its messages come late", "check its link")
    IGNORES_COMMANDS = Problem("it acknowledges a command and never answers it")
    DEAF_BASE = Problem("as the base station it forwards nothing", "check its antenna")
    MISSES_MIXES = Problem("it misses mixes that others hear", "check its antenna")
    AS_SEEN = None  # nothing is known beyond the disturbance itself


#: The causes that firmware can take from board to board, with their signs and what they would mean.
_OF_FIRMWARE = {
    Cause.IGNORES_COMMANDS: (
        Sign.IGNORED_COMMAND,
        "the firmware acknowledges a command and never answers it",
    ),
    Cause.DEAF_BASE: (Sign.DEAF_BASE, "the firmware forwards nothing in the role of base station"),
}
# The air cannot cause these.
_STALLS = (Symptom.NO_ANSWER, Symptom.REFUSED, Symptom.STOPPED)


class Triage:
    def __init__(
        self,
        network: Network,
        voided: Callable[[str], None],
        progress: Callable[[str], None],
        earlier_hangs: Hangs | None = None,
    ) -> None:
        self.progress = progress
        self.network = network
        self._fleet = network.fleet
        self._voided = voided
        self.hangs = earlier_hangs or Hangs()  # of the whole run
        self._hang_counter = HangCounter(network.fleet, self.hangs)

    def attempt(self, work: Callable[[], T]) -> T:
        """Do `work` until it ends undisturbed. Raises Suspicion or RackError instead."""
        tries = _Tries(self.network)
        while True:
            tries.note_counts()
            try:
                result = work()
            except Disturbance as disturbance:
                self._voided(str(disturbance))
                self._deal_with(tries, disturbance)
            else:
                self._hang_counter.review()
                return result

    @contextlib.contextmanager
    def once(self) -> Iterator[None]:
        """Wrap work that cannot be repeated, so that a disturbance ends in Suspicion or
        RackError.
        """
        tries = _Tries(self.network)
        tries.note_counts()
        try:
            yield
        except Disturbance as disturbance:
            self._deal_with(tries, disturbance)
            raise RackError(
                f"the rack disturbed this test, so run it again: {disturbance}"
            ) from None
        self._hang_counter.review()

    def _deal_with(self, tries: "_Tries", disturbance: Disturbance) -> None:
        try:
            causes = tries.examine(disturbance)
        finally:  # a reboot explains whatever else was seen
            self._hang_counter.review()
        tries.judge(disturbance, causes)

    def conclude(self) -> None:
        """Leave no node firing, and call the roll, so that a last hang or reboot counts too."""
        with contextlib.suppress(Disturbance):
            self.network.configure({})
        recovery.recover(self._fleet, self._fleet.silent(self._fleet.usable))
        self._hang_counter.review()


class _Tries:
    """The disturbances of one piece of work."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._fleet: Fleet = network.fleet
        self._symptoms: Counter[Symptom] = Counter()
        self._strikes: Counter[tuple[Mote, Sign]] = Counter()
        self._struck_out: list[Mote] = []
        self._spoilt: Counter[Cause] = Counter()  # tries
        self._boards: defaultdict[Cause, set[int]] = defaultdict(set)

    def note_counts(self) -> None:
        motes = self._fleet.motes.values()
        self._before = {mote: (mote.tally.copy(), mote.crashes) for mote in motes}

    def examine(self, disturbance: Disturbance) -> dict[Mote, Cause]:
        """Get the motes working again. Returns what counts against each."""
        fleet = self._fleet
        motes = [mote for mote in disturbance.motes if not mote.quarantined]
        acked = [mote for mote in motes if mote.acked]
        nodes = sum(bool(m.settings and m.settings.role == Role.NODE) for m in fleet.usable)
        silent = fleet.silent(motes)
        cures = recovery.recover(fleet, silent)
        fleet.check_places()
        causes = {}
        for mote in motes:
            tally, crashes = self._before[mote]
            if mote.quarantined or mote.crashes > crashes or mote.tally["hangs"] > tally["hangs"]:
                continue  # those are counted over the whole run
            if mote in cures:
                causes[mote] = Cause.FALLS_SILENT
            elif cause := self._cause(mote, disturbance, mote in acked, nodes):
                causes[mote] = cause
        return causes

    def _cause(self, mote: Mote, disturbance: Disturbance, acked: bool, nodes: int) -> Cause | None:
        """Return what counts against a mote that answered at once after a disturbance, if
        anything.
        """
        grown = mote.tally - self._before[mote][0]
        if grown["boots"] or disturbance.symptom is Symptom.REBOOTED:
            if mote.whose is Whose.CONTROL and mote.was_reset_by_watchdog:
                raise suspect(Sign.CRASH, [mote], f"the watchdog of {mote} has reset it")
            self._fleet.report(Event(mote.id, Step.REBOOT, "by its reset line or its power"))
            return Cause.REBOOTS
        if grown["lost"]:
            return Cause.LOSSY_LINE
        match disturbance.symptom:
            case Symptom.STOPPED if disturbance.recording:
                self._check_firing(mote, disturbance.recording)
                return Cause.LATE_MESSAGES if len(disturbance.motes) < 2 else None
            case Symptom.NO_ANSWER if acked:
                return Cause.IGNORES_COMMANDS
            case Symptom.DEAF if list(disturbance.motes) == [self._fleet.base]:
                return Cause.DEAF_BASE
            case Symptom.MISSED_MIX:  # one that is lost on the air reaches only its sender
                others_heard = len(disturbance.motes) < nodes - 1
                return Cause.MISSES_MIXES if others_heard else None
            case Symptom.REFUSED:
                with contextlib.suppress(RackError):  # which is reported
                    recovery.take(self._fleet, Step.RESET, mote)
                self._fleet.silent([mote])
        return Cause.AS_SEEN

    def _check_firing(self, mote: Mote, recording: Recording) -> None:
        """Raise Suspicion if a node has stopped firing. That goes by its own clock, so that a
        stalled host or network is never held against it.
        """
        assert mote.hello
        log = recording.nodes[mote.id]
        last = log.firings[-1].own if log.firings else log.start or 0
        later = [each.own for each in self._fleet.lines.waiting(mote) if isinstance(each, Firing)]
        following = later[0] if later else mote.hello.clock
        gap = (following - last) % ticks.WRAP
        if gap > _LONGEST_GAP * recording.setup.period * log.rate:
            seen = (
                f"{mote} stopped firing after firing {log.count} of {recording.setup}, though it "
                f"still answers and has not rebooted. Its clock reads {mote.hello.clock:#010x}"
            )
            hint = "look at the alarm, and at arithmetic across the timer's wrap"
            raise suspect(Sign.STOPPED_NODE, [mote], seen, f"{seen}; {hint}")

    def judge(self, disturbance: Disturbance, causes: dict[Mote, Cause]) -> None:
        """Raise if trying again is of no use, and otherwise make ready for it."""
        fleet, symptom = self._fleet, disturbance.symptom
        self._symptoms[symptom] += 1
        count = self._symptoms[symptom]
        self._spoilt.update(set(causes.values()))
        for mote, cause in causes.items():
            self._boards[cause].add(mote.id)
        if suspicion := self._suspicion(disturbance, causes):
            for mote in self._struck_out:
                fleet.reinstate(mote, "the trouble is not this board's alone")
            raise suspicion
        self._strike(disturbance, causes)
        if symptom is Symptom.STRANGER and response(Sign.STRANGER, fleet.trust, count) is Then.RACK:
            raise RackError(f"{disturbance}; switch them off, or move this rack to another channel")
        total = self._symptoms.total()
        if response(Sign.VOID_TRY, fleet.trust, total) is Then.RACK:
            raise RackError(f"{total} tries in a row were void; the last: {disturbance}")
        if symptom is Symptom.DEAF or (symptom is Symptom.MISSED_MIX and count % 3 == 0):
            self._network.distrust_clocks()  # a new survey finds a radio that has failed
        if symptom is not Symptom.MISSED_MIX:
            for mote in fleet.usable:
                mote.doubt_settings()  # configuring afresh stops whatever still runs
        fleet.lines.discard()

    def _strike(self, disturbance: Disturbance, causes: dict[Mote, Cause]) -> None:
        """Count the try against each mote that spoilt it, and set aside those with too many."""
        problems = {}
        for mote, cause in causes.items():
            sign = Sign.MISSED_MIX if cause is Cause.MISSES_MIXES else Sign.SPOILT_TRY
            self._strikes[mote, sign] += 1
            times = self._strikes[mote, sign]
            if response(sign, self._fleet.trust, times) is not Then.RETRY:
                what, cure = cause.value or disturbance.problem
                problems[mote] = Problem(f"{what} ({times} times running)", cure)
        self._struck_out += problems
        self._fleet.quarantine(problems)

    def _suspicion(self, disturbance: Disturbance, causes: dict[Mote, Cause]) -> Suspicion | None:
        symptom, count = disturbance.symptom, self._symptoms[disturbance.symptom]
        motes, seen = disturbance.motes or self._fleet.usable, str(disturbance)
        if symptom in _STALLS and self._is_suspect(Sign.STALL, count):
            what = "a mote stalled"
            if Cause.IGNORES_COMMANDS in causes.values():
                _, what = _OF_FIRMWARE[Cause.IGNORES_COMMANDS]
            return suspect(Sign.STALL, motes, seen, f"{what}: {seen}. {NO_BAD_BOARDS}")
        if symptom is Symptom.STRANGER and self._is_suspect(Sign.STRANGER, count):
            text = f"{seen}; a mote must stop firing when it is configured. {NO_BAD_BOARDS}"
            return suspect(Sign.STRANGER, motes, seen, text)
        for cause, (sign, meaning) in _OF_FIRMWARE.items():
            times, boards = self._spoilt[cause], sorted(self._boards[cause])
            if self._is_suspect(sign, times, len(boards)):
                seen = f"{times} times, on {names(boards)}. Last seen as {disturbance}"
                return suspect(sign, motes, seen, f"{meaning}: {seen}")
        if (
            symptom is Symptom.MISSED_MIX
            and self._is_suspect(Sign.FAILED_MIX, count)
            and self._chance_of_a_missed_mix() ** count < _MIXES_BY_CHANCE
        ):
            seen = f"{count} mixes in a row failed, though probes cross: {disturbance}"
            return suspect(Sign.FAILED_MIX, motes, seen)
        if symptom is Symptom.NO_RADIO and self._is_suspect(Sign.NO_RADIO, count):
            text = f"{seen}; look at the radio's set-up and the probe command"
            return suspect(Sign.NO_RADIO, motes, seen, text)
        return None

    def _is_suspect(self, sign: Sign, times: int, boards: int = 1) -> bool:
        return response(sign, self._fleet.trust, times, boards) in (Then.SUSPECT, Then.FIRMWARE)

    def _chance_of_a_missed_mix(self) -> float:
        air, nodes = self._network.air, [mote.id for mote in self._fleet.nodes()]
        return min(1, air.misfire + (len(nodes) - 1) * air.mean_loss(nodes, nodes))
