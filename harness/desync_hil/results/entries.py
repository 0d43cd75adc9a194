"""Small facts that a journal records and results.json lists, in the same shape in both."""

from pydantic import BaseModel, ConfigDict

from desync_hil.analysis.rack_air import RackAir
from desync_hil.blame.table import Blame


class Stored(BaseModel):
    """Something that is kept as JSON. A key that only a later release knows is passed over."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Firmware(Stored):
    name: str
    sha256: str
    build_id: str


class Reuse(Stored):
    """A verdict that was given again, with no new work."""

    id: str
    test: str
    trials: int
    resumed: bool


class FlashedImage(Stored):
    """An image that a test has put on these motes."""

    name: str
    sha256: str
    motes: tuple[int, ...]
    test: str


class MoteEvent(Stored):
    mote: int | None  # None for what befell a whole trial
    step: str  # a value of Step, or one that a later release has added
    detail: str


class RackEvent(MoteEvent):
    rack: str


class LinkCount(Stored):
    """How many of one mote's probes another has heard."""

    sender: int
    receiver: int
    heard: int
    sent: int


class RackLink(LinkCount):
    rack: str


class SurveyedAir(Stored):
    """What a survey has found. The first four fields are those of RackAir."""

    misfire: float
    link_loss: float
    busy: float
    links: tuple[tuple[int, int, float], ...]
    foreign_rate: float
    is_worse_than_stated: bool
    by_control: bool

    @property
    def air(self) -> RackAir:
        return RackAir(self.misfire, self.link_loss, self.busy, self.links)


class FoundAir(SurveyedAir):
    rack: str
    rack_seconds: float  # of the whole run, up to the survey


class Settlement(Stored):
    """Who is blamed for the failure of the work with this id."""

    id: str
    blame: Blame
    reason: str
    # These three are empty in runs that were stored without them.
    seen: str = ""
    motes: tuple[int, ...] = ()
    images: tuple[str, ...] = ()  # the SHA-256 of each image that is under suspicion


class RunWarning(Stored):
    """A warning that is shown beside the verdict, and fails nothing."""

    subject: str
    text: str
