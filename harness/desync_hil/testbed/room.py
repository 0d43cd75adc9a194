"""The keys that describe a room's air, for the emulator and for the model."""

from typing import Self

from pydantic import Field, model_validator

from desync_hil.testbed.fields import FileModel, Integer, Refusal

#: The level at which a frame of full power arrives in an ideal room.
FULL_POWER_DBM = -45
_WEAKEST_DBM, _STRONGEST_DBM = -94, -10


class Link(FileModel):
    """One direction of a link that has a loss of its own."""

    sender: Integer = Field(alias="from")
    receiver: Integer = Field(alias="to")
    loss: float = Field(ge=0, le=1)


class Losses(FileModel):
    """The losses that a survey can measure, beyond the one that all receivers share."""

    link_loss: float = Field(default=0.0, ge=0, lt=1)
    links: tuple[Link, ...] = ()
    busy: float = Field(default=0.0, ge=0, lt=1)


class Room(Losses):
    """A room's air. By default it is ideal: all links are alike, and nobody else sends."""

    rssi_dbm: tuple[Integer, ...] = (FULL_POWER_DBM, FULL_POWER_DBM)
    neighbour_rate: float = Field(default=0.0, ge=0, le=200)

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        levels = [_WEAKEST_DBM, *self.rssi_dbm, _STRONGEST_DBM]
        if len(self.rssi_dbm) != 2 or levels != sorted(levels):
            raise Refusal(
                f"give the weakest and the strongest level, from {_WEAKEST_DBM} to "
                f"{_STRONGEST_DBM} dBm, such as [-70, -40]",
                ("rssi_dbm",),
            )
        return self
