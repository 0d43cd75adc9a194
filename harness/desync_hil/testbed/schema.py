"""A whole testbed file, and the rules that span its sections."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PrivateAttr, model_validator

from desync_hil.testbed.endpoints import TcpEndpoint, address_of, identity
from desync_hil.testbed.fields import (
    FileModel,
    Integer,
    Location,
    Refusal,
    Text,
    refuse_later_format,
)
from desync_hil.testbed.incidents import Incident
from desync_hil.testbed.motes import HubPort, MoteEntry, Outlet, endpoint_of
from desync_hil.testbed.room import Link, Losses, Room
from desync_hil.testbed.tools import (
    CommandFlasher,
    CommandPower,
    Flasher,
    Labgrid,
    NoFlasher,
    NoPower,
    OpenOcdFlasher,
    Power,
    UhubctlPower,
    by_kind,
)

FORMAT = 1


class Emulator(Room):
    """The imperfections of an emulated rack, or of a physical rack's twin."""

    frame_loss: float = Field(default=0.004, ge=0, le=1)
    crystal_ppm: float = Field(default=40.0, ge=0, le=1000)
    cost_scale: float = Field(default=1.0, ge=0.1, le=10)
    opaque: bool = False
    incidents: tuple[Incident, ...] = ()

    @model_validator(mode="after")
    def _check_incidents(self) -> Self:
        if self.incidents and not self.opaque:
            raise Refusal(
                "only an opaque rack has incidents, as any other is taken to have no faults of "
                "its own; add 'opaque: true'",
                ("incidents",),
            )
        return self


class Radio(FileModel):
    """The 802.15.4 channel, the CC2420's PA_LEVEL, and how long a survey of the air takes."""

    channel: Integer = Field(default=26, ge=11, le=26)
    power: Integer = Field(default=31, ge=0, le=31)
    survey_s: float = Field(default=120.0, ge=0, le=170)


class Noise(Losses):
    """What the model assumes about the rack."""

    sigma_ms: float = Field(default=0.34, ge=0, le=1000)
    misfire: float = Field(default=0.004, ge=0, lt=1)


@dataclass(frozen=True)
class _Origin:
    """Where a testbed was read from, which has no bearing on equality."""

    path: Path | None = field(default=None, compare=False)


class Testbed(FileModel):
    """A rack: its motes, and the tools and settings they share."""

    __test__: ClassVar[bool] = False

    format: Integer = Field(default=FORMAT, ge=1)
    name: Text
    emulated: bool = False
    stand_in: bool | None = None  # set in the file that `desync-hil emulate` writes
    emulator: Emulator = Emulator()
    radio: Radio = Radio()
    noise: Noise = Noise()
    flasher: Annotated[Flasher, by_kind(Flasher)] = NoFlasher()
    power: Annotated[Power, by_kind(Power)] = NoPower()
    labgrid: Labgrid | None = None
    motes: tuple[MoteEntry, ...]

    _origin: _Origin = PrivateAttr(default=_Origin())

    @property
    def path(self) -> Path | None:
        """The absolute path of the file; None for a testbed built in code."""
        return self._origin.path

    @property
    def base(self) -> MoteEntry:
        return self._with_role("base")[0]

    @property
    def nodes(self) -> tuple[MoteEntry, ...]:
        return self._with_role("node")

    @property
    def spares(self) -> tuple[MoteEntry, ...]:
        return self._with_role("spare")

    @property
    def places(self) -> tuple[str, ...]:
        """The labgrid places that its motes are in, each once."""
        return tuple(dict.fromkeys(mote.place for mote in self.motes if mote.place))

    @property
    def room(self) -> Room:
        """The room to emulate. Where `emulator` leaves a loss at 0, the twin of a physical rack
        takes it from `noise`.
        """
        keys = {key: getattr(self.emulator, key) for key in Room.model_fields}
        if not self.emulated:
            keys |= {key: keys[key] or getattr(self.noise, key) for key in Losses.model_fields}
        return Room(**keys)

    def with_path(self, path: Path) -> Self:
        """An equal testbed that names `path` as its file."""
        copy = self.model_copy()
        copy._origin = _Origin(path.absolute())
        return copy

    def as_data(self) -> dict[str, Any]:
        """Return the testbed as JSON types in the file's own shape, with defaults filled in and
        unset keys left out.
        """
        return self.model_dump(mode="json", exclude_none=True, by_alias=True)

    def _with_role(self, role: str) -> tuple[MoteEntry, ...]:
        return tuple(mote for mote in self.motes if mote.role == role)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        refuse_later_format(data, FORMAT)
        return data

    @model_validator(mode="after")
    def _check_rack(self) -> Self:
        _check_unique(self.motes)
        _check_roles(self)
        _check_links(self, ("emulator",), self.emulator.links)
        _check_links(self, ("noise",), self.noise.links)
        for index, incident in enumerate(self.emulator.incidents):
            section = "emulator", "incidents", index
            _check_links(self, section, incident.links)
            for place, id in enumerate(incident.unplugged):
                _check_id(self, id, (*section, "unplugged", place))
        if not self.emulated:
            for index, mote in enumerate(self.motes):
                _check_cables(self, index, mote)
                _check_remote(self, index, mote)
        return self


def _adapter(mote: MoteEntry) -> Hashable:
    address = mote.jtag and mote.jtag.address
    return identity(TcpEndpoint(*address)) if address else mote.jtag


_UNIQUE: dict[str, Callable[[MoteEntry], Hashable]] = {
    "id": lambda mote: mote.id,
    "port": lambda mote: mote.port and identity(endpoint_of(mote.port)),
    "jtag": _adapter,
    "power": lambda mote: mote.power,
    "uid": lambda mote: mote.uid_value,
}


def _check_unique(motes: tuple[MoteEntry, ...]) -> None:
    for key, identify in _UNIQUE.items():
        seen: dict[Hashable, int] = {}
        for index, mote in enumerate(motes):
            value = identify(mote)
            if value is not None and seen.setdefault(value, index) != index:
                raise Refusal(
                    f"duplicate {key} ({getattr(mote, key)}): give each mote its own",
                    at=("motes", index, key),
                    first=("motes", seen[value], key),
                )


def _check_roles(testbed: Testbed) -> None:
    bases = [("motes", i, "role") for i, mote in enumerate(testbed.motes) if mote.role == "base"]
    if not bases:
        raise Refusal("there is no base station; give one mote 'role: base'", ("motes",))
    if len(bases) > 1:
        raise Refusal("a rack has one base, so make this a node or spare", bases[1], bases[0])


def _check_id(testbed: Testbed, id: int, at: Location) -> None:
    if id not in [mote.id for mote in testbed.motes]:
        raise Refusal(f"there is no mote {id} in this testbed", at)


def _check_links(testbed: Testbed, section: Location, links: tuple[Link, ...]) -> None:
    seen: dict[tuple[int, int], int] = {}
    for index, link in enumerate(links):
        at, ends = (*section, "links", index), (link.sender, link.receiver)
        for key, id in zip(("from", "to"), ends, strict=True):
            _check_id(testbed, id, (*at, key))
        if link.sender == link.receiver:
            raise Refusal("a link joins two different motes", (*at, "to"))
        if seen.setdefault(ends, index) != index:
            raise Refusal("this link is given twice", at, (*section, "links", seen[ends]))


def _check_cables(testbed: Testbed, index: int, mote: MoteEntry) -> None:
    flasher, power, at = testbed.flasher, testbed.power, ("motes", index)
    if mote.port is None:
        raise Refusal(f"mote {mote.id} has no 'port'; add one, or set 'emulated: true'", at)
    if mote.jtag is None and (
        isinstance(flasher, OpenOcdFlasher)
        or (isinstance(flasher, CommandFlasher) and flasher.uses("jtag"))
    ):
        raise Refusal(
            f"mote {mote.id} has no 'jtag', which the {flasher.kind} flasher needs; "
            "add one such as {usb_serial: OL01A2B3}",
            at,
        )
    on_usb = mote.jtag is not None and mote.jtag.address is None
    if on_usb and isinstance(flasher, OpenOcdFlasher) and flasher.interface is None:
        raise Refusal(
            "'interface' is missing; name OpenOCD's file for the USB adapters, "
            "such as interface/ftdi/olimex-jtag-tiny.cfg",
            ("flasher",),
        )
    if isinstance(power, UhubctlPower) and isinstance(mote.power, Outlet):
        raise Refusal("uhubctl has no outlets; write {hub: 1-2, port: 3}", (*at, "power"))
    if isinstance(power, CommandPower) and isinstance(mote.power, HubPort):
        raise Refusal("a power command has no hubs; write {outlet: NAME}", (*at, "power"))


def _check_remote(testbed: Testbed, index: int, mote: MoteEntry) -> None:
    flasher, at = testbed.flasher, ("motes", index, "port")
    if mote.place and testbed.labgrid is None:
        raise Refusal("a place needs a coordinator; add 'labgrid: {coordinator: HOST}'", at)
    if mote.place or not mote.port or not isinstance(flasher, CommandFlasher):
        return
    if flasher.uses("place"):
        raise Refusal("the flasher uses {place}; write this port as {place: NAME}", at)
    if flasher.uses("host") and not address_of(endpoint_of(mote.port)):
        raise Refusal("the flasher uses {host}, which a local port lacks; use {id} instead", at)
