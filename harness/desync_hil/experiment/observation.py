"""What a test asks to have observed from the air."""

import hashlib
from dataclasses import dataclass, field

from desync_hil.blame.signs import Whose
from desync_hil.model import Cell
from desync_hil.model.cell import AirNoise


@dataclass(frozen=True)
class Observation:
    """A cell as one test sees it from the air. Trials count for this and for nothing else."""

    cell: Cell
    noise: AirNoise
    fire_type: int | None  # None if the test has a function that knows a fire
    #: The SHA-256 of each image that the test flashed; none for the run's own.
    images: tuple[str, ...]
    test: str  # which knows how to mix, so that another test's trials are no evidence for it
    call: int = 1  # of observe() in that test
    mix_type: int | None = field(default=None, repr=False)
    is_judged: bool = field(default=True, repr=False)
    own_model: tuple[float, float] | None = field(default=None, repr=False)  # a mean and an sd
    restarts: bool = field(default=False, repr=False)  # whether the harness mixes, by restarts
    soak: float = field(default=0.0, repr=False)  # in seconds

    @property
    def is_variant(self) -> bool:
        """Whether the nodes may follow another rule than our models know."""
        return bool(self.own_model) or not self.is_judged

    @property
    def whose(self) -> Whose:
        return Whose.TEST if self.images else Whose.FIRMWARE

    def __str__(self) -> str:
        """Return the id under which results are stored. No name or field in the repr may change."""
        text = repr(self)
        if self.mix_type is not None or self.is_variant:
            text += repr((self.mix_type, self.is_judged, self.own_model))
        if self.restarts or self.soak:
            text += repr((self.restarts, self.soak))
        return f"{self.cell}-air-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
