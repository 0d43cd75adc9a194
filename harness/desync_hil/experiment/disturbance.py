"""Things that spoil a trial."""

import enum
from collections.abc import Sequence

from desync_hil.analysis.recording import Recording
from desync_hil.rack.events import Problem, names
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
        self,
        symptom: Symptom,
        motes: Sequence[Mote],
        text: str,
        recording: Recording | None = None,
        *,
        hardware_cure: str = "",
    ) -> None:
        self.problem = Problem(text, hardware_cure)
        is_named = motes and symptom is not Symptom.STRANGER
        super().__init__(f"{names(motes)}: {self.problem}" if is_named else str(self.problem))
        self.symptom = symptom
        self.motes = motes
        self.recording = recording
