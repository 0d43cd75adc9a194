"""One line of the timeline."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(slots=True)
class Event:
    seconds: float  # of rack time, as the serial logs count it
    mote: int | None  # for a frame on the air, its sender
    kind: str
    text: str
    #: What the text says, as data.
    fields: dict[str, Any] = field(default_factory=dict)
    trial: int | None = None
    test: str | None = None
    worker: str | None = None

    def concerns(self, mote: int) -> bool:
        return mote in (self.mote, self.fields.get("heard_by"))

    def __str__(self) -> str:
        trial = "-" if self.trial is None else self.trial
        mote = "-" if self.mote is None else self.mote
        text = self.text.replace("\n", " ")
        return f"{self.seconds:12.6f}  {trial:>5}  {mote:>4}  {self.kind:8}  {text}"


HEADING = f"{'seconds':>12}  trial  mote  event"
