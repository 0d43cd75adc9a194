"""One entry of a testbed's `motes` list."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from desync_hil.testbed.endpoints import (
    Endpoint,
    PlaceEndpoint,
    UsbEndpoint,
    parse_address,
    parse_endpoint,
)
from desync_hil.testbed.fields import FileModel, Integer, Text

_USB_PATH = r"[0-9]+-[0-9]+(\.[0-9]+)*"


def _shaped(pattern: str, what: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"found {text!r}; expected {what}")
        return text

    return AfterValidator(check)


def _check_serial(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError(f"{text!a} holds invisible characters; type it again")
    return text


UsbSerial = Annotated[Text, AfterValidator(_check_serial)]
UsbPath = Annotated[Text, _shaped(_USB_PATH, "BUS-PORT.PORT such as 1-2.3, with no ':' part")]


def _require_one(model: FileModel, *keys: str) -> None:
    if sum(getattr(model, key) is not None for key in keys) != 1:
        raise ValueError(f"give exactly one of {', '.join(keys)}")


class UsbPort(FileModel):
    """A tty, found by its USB device."""

    usb_serial: UsbSerial | None = None
    usb_path: UsbPath | None = None
    interface: Integer = Field(default=1, ge=0, le=255)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        _require_one(self, "usb_serial", "usb_path")
        return self

    def __str__(self) -> str:
        device = f"serial {self.usb_serial}" if self.usb_serial else f"path {self.usb_path}"
        return f"USB {device}, interface {self.interface}"


class PlacePort(FileModel):
    """A serial port that a labgrid exporter offers."""

    place: Text
    resource: Text | None = None

    def __str__(self) -> str:
        return f"place {self.place}" + (f", resource {self.resource}" if self.resource else "")


Port = UsbPort | PlacePort | str


def endpoint_of(port: Port) -> Endpoint:
    """What a mote's `port` stands for. Touches no hardware."""
    if isinstance(port, UsbPort):
        return UsbEndpoint(port.usb_serial, port.usb_path, port.interface)
    if isinstance(port, PlacePort):
        return PlaceEndpoint(port.place, port.resource)
    return parse_endpoint(port)


class Jtag(FileModel):
    """A JTAG adapter. Exactly one field is set, and `str()` gives it."""

    usb_serial: UsbSerial | None = None
    usb_path: UsbPath | None = None
    remote_bitbang: Text | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        _require_one(self, "usb_serial", "usb_path", "remote_bitbang")
        if self.remote_bitbang:
            parse_address(self.remote_bitbang)
        return self

    @property
    def address(self) -> tuple[str, int] | None:
        """Host and port of a remote_bitbang adapter."""
        return parse_address(self.remote_bitbang) if self.remote_bitbang else None

    def __str__(self) -> str:
        return self.usb_serial or self.usb_path or self.remote_bitbang or ""


class HubPort(FileModel):
    """The port of a USB hub that powers a mote, in uhubctl's terms."""

    hub: Annotated[Text, _shaped(f"[0-9]+|{_USB_PATH}", "a hub location such as 1-2")]
    port: Integer = Field(ge=1, le=255)

    def __str__(self) -> str:
        return f"hub {self.hub}, port {self.port}"


class Outlet(FileModel):
    """What the power command calls a mote's supply."""

    outlet: Text

    def __str__(self) -> str:
        return f"outlet {self.outlet}"


class MoteEntry(FileModel):
    """A mote and its cables."""

    id: Integer = Field(ge=0, le=0xFFFE)  # 0xFFFF is the broadcast address
    role: Literal["node", "base", "spare"] = "node"
    port: UsbPort | PlacePort | Text | None = None
    jtag: Jtag | None = None
    power: HubPort | Outlet | None = None
    uid: Annotated[Text, _shaped("(0[xX])?[0-9a-fA-F]{1,8}", "up to 8 hex digits")] | None = None

    @property
    def place(self) -> str | None:
        """The labgrid place that has the mote's port, if it is in one."""
        return self.port.place if isinstance(self.port, PlacePort) else None

    @property
    def uid_value(self) -> int | None:
        return None if self.uid is None else int(self.uid, 16)

    @field_validator("role", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    # These two pick the union's member, so that a mistake gets one message and not one a member.
    @field_validator("port", mode="before")
    @classmethod
    def _pick_port(cls, value: object) -> object:
        if value is None or isinstance(value, UsbPort | PlacePort):
            return value
        if isinstance(value, dict):
            kind = PlacePort if value.keys() & {"place", "resource"} else UsbPort
            return kind.model_validate(value)
        if not isinstance(value, str):
            raise ValueError("expected a device path, or keys such as {usb_serial: FTE0A1B2}")
        if not value.isprintable():
            raise ValueError(f"{value!a} holds invisible characters; type it again")
        parse_endpoint(value)
        return value

    @field_validator("power", mode="before")
    @classmethod
    def _pick_power(cls, value: object) -> object:
        if value is None or isinstance(value, HubPort | Outlet):
            return value
        if not isinstance(value, dict):
            raise ValueError("expected {hub: 1-2, port: 3} for uhubctl, or {outlet: NAME}")
        return (HubPort if value.keys() & {"hub", "port"} else Outlet).model_validate(value)

    @field_validator("uid")
    @classmethod
    def _not_erased(cls, uid: str | None) -> str | None:
        if uid and int(uid, 16) == 0xFFFFFFFF:
            raise ValueError("FFFFFFFF is erased flash and identifies no mote; remove the key")
        return uid
