"""Things that spoil a trial."""

import enum
from collections.abc import Sequence

from desync_hil.experiment.recording import Recording
from desync_hil.rack.events import names
from desync_hil.rack.mote import Mote


class Symptom(enum.Enum):
    NO_ANSWER = enum.auto()
    REFUSED = enum.auto()
    REBOOTED = enum.auto()
    MISSED_MIX = enum.auto()
    STOPPED = enum.auto()  # a node's log
    DEAF = enum.auto()  # or unheard
    NO_RADIO = enum.auto()  # on any mote
    STRANGER = enum.auto()
    LOSSY = enum.auto()  # a serial line


class Disturbance(Exception):
    """The work in hand is void. Whose fault that is has yet to be found out."""

    def __init__(
        self, symptom: Symptom, motes: Sequence[Mote], text: str, recording: Recording | None = None
    ) -> None:
        named = motes and symptom is not Symptom.STRANGER
        super().__init__(f"{names(motes)}: {text}" if named else text)
        self.symptom = symptom
        self.motes = motes
        self.text = text
        self.recording = recording
