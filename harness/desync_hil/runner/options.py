"""What a run has been asked to do. session/options.py reads it from the command line."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from desync_hil.blame.signs import Trust
from desync_hil.model import Cell, Noise
from desync_hil.rack.capabilities import Capability, is_air_known, trust_in
from desync_hil.rack.image import Image
from desync_hil.rack.opening import offered_by
from desync_hil.testbed import Testbed

if TYPE_CHECKING:
    from desync_hil.emulator.gdb import GdbServer

LONGEST_WAIT_DAYS = 75  # an emulated rack's clock ends there
MOST_TRIALS = 10**9


@dataclass(frozen=True)
class Plan:
    name: str
    checks: tuple[str, ...]
    cells: tuple[Cell, ...]
    trials: int | None


@dataclass(frozen=True)
class Options:
    racks: tuple[Testbed, ...]  # several only for xdist's workers to share out
    workers: int
    emulate: bool
    image: Image | None  # None: whatever the motes run
    control: Image | None  # one that is known to be good, if the rack can use any
    required: tuple[str, ...]  # optional parts of the protocol
    plan: Plan
    model: str
    trials: int | None
    seed: int | None
    start: Path  # the working folder, which a test may leave before the run begins
    results: Path | None
    resume: bool
    coverage: bool
    budget: float | None
    wait: float
    gdb: "GdbServer | None" = None
    label: str | None = None  # the user's name for the build

    @property
    def testbed(self) -> Testbed:
        return self.racks[0]

    @property
    def name(self) -> str:
        return " + ".join(rack.name for rack in self.racks)

    @property
    def emulated(self) -> bool:
        return self.emulate or self.testbed.emulated

    @property
    def is_stand_in(self) -> bool:
        return not self.emulated and any(rack.stand_in for rack in self.racks)

    @property
    def noise(self) -> Noise:
        return Noise(self.testbed.noise.sigma_ms, self.testbed.noise.misfire)

    @property
    def trust(self) -> Trust:
        return trust_in(self.testbed, self.emulate)

    @property
    def image_ids(self) -> tuple[str, ...]:
        """What stands for the run's firmware where the journal says which images are blamed."""
        return (self.image.sha256 if self.image else "as on the motes",)

    @property
    def survey_seconds(self) -> float:
        if is_air_known(self.testbed, self.emulate) or len(self.testbed.nodes) < 2:
            return 0
        return self.testbed.radio.survey_s

    @property
    def capabilities(self) -> frozenset[Capability]:
        return offered_by(self.testbed, self.emulate)
