"""The keys of `emulator.incidents`: things that go wrong in an emulated rack's night."""

import math
from typing import Self

from pydantic import Field, model_validator

from desync_hil.testbed.fields import FileModel, Integer, Refusal
from desync_hil.testbed.room import Link


class Incident(FileModel):
    """Trouble that begins `at` a rack time, and that stays unless it `lasts` a given time."""

    at: float = Field(ge=0)
    lasts: float | None = Field(default=None, gt=0)
    frame_loss: float = Field(default=0.0, ge=0, le=1)
    link_loss: float = Field(default=0.0, ge=0, le=1)
    links: tuple[Link, ...] = ()
    busy: float = Field(default=0.0, ge=0, le=1)
    unplugged: tuple[Integer, ...] = ()

    @property
    def ends(self) -> float:
        if self.lasts is None:
            return math.inf
        return self.at + self.lasts

    @model_validator(mode="after")
    def _check_effect(self) -> Self:
        if not (self.frame_loss or self.link_loss or self.links or self.busy or self.unplugged):
            raise Refusal(
                "nothing happens in this incident; give it 'frame_loss', 'link_loss', 'links', "
                "'busy' or 'unplugged'"
            )
        return self
