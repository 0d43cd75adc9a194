"""Repeats work that was disturbed, and decides when the firmware or the rack is to blame."""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from desync_hil.errors import FirmwareError, RackError
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.network import Network
from desync_hil.rack import identity
from desync_hil.rack.mote import Mote
from desync_hil.rack.rack import Event, names

T = TypeVar("T")

_CRASHES_ALLOWED = 2  # in a whole run
_STRIKES_ALLOWED = 2  # for one mote, in one piece of work
# About 1 mix in 50 is lost, so this many in a row are no accident.
_MIXES_ALLOWED = 7
_VOIDS_ALLOWED = 30


class Triage:
    def __init__(
        self, network: Network, voided: Callable[[str], None], progress: Callable[[str], None]
    ) -> None:
        self.progress = progress
        self.crashes: list[int] = []  # the mote of each watchdog reset
        self.network = network
        self._rack = network.rack
        self._voided = voided

    def attempt(self, work: Callable[[], T]) -> T:
        """Do `work` until it ends undisturbed. Raises FirmwareError or RackError instead."""
        strikes: Counter[Mote] = Counter()
        symptoms: Counter[Symptom] = Counter()
        while True:
            lost = {mote: mote.tally["lost"] for mote in self._rack.usable}
            try:
                return work()
            except Disturbance as caught:
                disturbance = caught
            self._voided(str(disturbance))
            symptoms[disturbance.symptom] += 1
            for mote in disturbance.motes:
                if cause := self._examine(mote, disturbance, lost.get(mote, 0)):
                    strikes[mote] += 1
                    if strikes[mote] > _STRIKES_ALLOWED and not mote.quarantined:
                        self._rack.quarantine(mote, f"{cause} ({strikes[mote]} times running)")
            self._judge(disturbance, symptoms)
            for mote in self._rack.usable:
                if disturbance.symptom is not Symptom.MISSED_MIX:
                    mote.settings = None  # configuring afresh stops whatever still runs
            self._rack.lines.discard()

    def _examine(self, mote: Mote, disturbance: Disturbance, lost_before: int) -> str | None:
        """Get the mote working again. Returns what counts against it, if anything."""
        rack, symptom = self._rack, disturbance.symptom
        if mote.quarantined:
            return None
        was_set_up = mote.settings is not None
        if not rack.answers(mote):
            rack.recover(mote)
            return disturbance.text
        if symptom is Symptom.REBOOTED or (was_set_up and mote.settings is None):
            return self._rebooted(mote)
        if mote.tally["lost"] > lost_before:
            return "its serial line loses messages; check the cable and the USB hub"
        if symptom is Symptom.STOPPED and disturbance.recording:
            recording = disturbance.recording
            raise FirmwareError(
                f"{mote} stopped firing after firing {recording.nodes[mote.id].count} of "
                f"{recording.setup}, though it still answers and has not rebooted. "
                f"Its clock reads {mote.hello.clock if mote.hello else 0:#010x}; "
                "look at the alarm, and at arithmetic across the timer's wrap"
            )
        if symptom is Symptom.REFUSED:
            self._reset(mote)
        return None if symptom is Symptom.MISSED_MIX else disturbance.text

    def _reset(self, mote: Mote) -> None:
        try:
            outcome = "done" if self._rack.hardware.reset(mote.id) else "there is no JTAG adapter"
        except RackError as error:
            outcome = f"failed: {error}"
        self._rack.report(Event(mote.id, "reset", outcome))
        self._rack.answers(mote)

    def _rebooted(self, mote: Mote) -> str | None:
        if not identity.crashed(mote):
            self._rack.report(Event(mote.id, "reboot", "by its reset line or its power"))
            return "it keeps losing power or being reset; check its supply"
        self._rack.report(Event(mote.id, "watchdog reset", "the firmware hung or crashed"))
        self.crashes.append(mote.id)
        if len(self.crashes) > _CRASHES_ALLOWED:
            raise FirmwareError(
                f"the firmware keeps crashing: {len(self.crashes)} watchdog resets, on "
                f"{names(sorted(set(self.crashes)))}. --testbed-emulate may show where it hangs"
            )
        return None

    def _judge(self, disturbance: Disturbance, symptoms: Counter[Symptom]) -> None:
        symptom, count = disturbance.symptom, symptoms[disturbance.symptom]
        if symptom is Symptom.DEAF or (symptom is Symptom.MISSED_MIX and count % 3 == 0):
            self.network.distrust_clocks()  # a new survey finds a radio that has failed
        if symptom is Symptom.MISSED_MIX and count > _MIXES_ALLOWED:
            raise FirmwareError(
                f"{count} mixes in a row failed, though probes cross: {disturbance}"
            )
        if symptom is Symptom.NO_RADIO and count > 1:
            raise FirmwareError(f"{disturbance}; look at the radio's set-up and the probe command")
        if symptom is Symptom.STRANGER and count > _STRIKES_ALLOWED:
            raise RackError(f"{disturbance}; switch them off, or move this rack to another channel")
        if symptoms.total() > _VOIDS_ALLOWED:
            raise RackError(f"{symptoms.total()} tries in a row were void; the last: {disturbance}")
