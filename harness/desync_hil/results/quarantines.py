"""The motes that a run has put in quarantine, and that have not worked since."""

from dataclasses import dataclass, field

from desync_hil.rack.events import Step
from desync_hil.results.entries import RackEvent
from desync_hil.results.records import EventRecord, HealthRecord, JournalRecord


@dataclass
class Quarantines:
    """Follows which motes are in quarantine. A resumed session begins with every mote, so one that
    then sends messages is back.
    """

    _latest: dict[tuple[str, int], tuple[int, RackEvent]] = field(default_factory=dict)

    def take(self, record: JournalRecord, rack: str, session: int) -> None:
        if isinstance(record, EventRecord) and record.mote is not None:
            if record.step == Step.QUARANTINE:
                self._latest[rack, record.mote] = session, RackEvent(**dict(record), rack=rack)
            elif record.step == Step.REINSTATED:
                self._latest.pop((rack, record.mote), None)
        elif isinstance(record, HealthRecord):
            for mote, counts in record.motes.items():
                since, _ = self._latest.get((rack, mote), (session, None))
                if since < session and counts.get("messages"):
                    del self._latest[rack, mote]

    @property
    def standing(self) -> list[RackEvent]:
        """The events that put a mote in quarantine, of the motes that are still there."""
        return [event for _, (_, event) in sorted(self._latest.items())]
