"""The `flasher`, `power` and `labgrid` sections: the programs that act on a rack."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, field_validator, model_validator

from desync_hil.testbed.commands import check_command, fill, placeholders, split_command
from desync_hil.testbed.endpoints import parse_address
from desync_hil.testbed.fields import FileModel, Integer, Refusal, Text, suggest
from desync_hil.testbed.motes import MoteEntry, Outlet

Words = Annotated[tuple[str, ...], BeforeValidator(split_command)]
Seconds = Annotated[float, Field(gt=0, le=3600)]


class NoFlasher(FileModel):
    """Nothing is flashed, as the motes already hold their firmware."""

    kind: Literal["none"] = "none"


class OpenOcdFlasher(FileModel):
    """Flashing by OpenOCD, with one JTAG adapter a mote. remote_bitbang needs no `interface`."""

    kind: Literal["openocd"] = "openocd"
    interface: Text | None = None
    speed_khz: Integer = Field(default=1000, ge=1, le=100_000)
    executable: Text = "openocd"
    timeout_s: Seconds = 120.0


class CommandFlasher(FileModel):
    """Flashing by the lab's own program, which is run once for each mote."""

    kind: Literal["command"] = "command"
    command: Words
    timeout_s: Seconds = 120.0
    at_once: Integer | None = Field(default=None, ge=1)

    @field_validator("command")
    @classmethod
    def _check(cls, words: tuple[str, ...]) -> tuple[str, ...]:
        return check_command(words, ("id", "image", "port", "jtag", "host", "place"))

    def uses(self, placeholder: str) -> bool:
        """Whether the command holds this placeholder, named without braces."""
        return placeholder in placeholders(self.command)

    def argv(self, mote: MoteEntry, image: Path | str, port: str, host: str = "") -> list[str]:
        """The command for one mote. `port` is its serial port now, and `host` serves that."""
        values = {"id": mote.id, "image": image, "port": port, "jtag": mote.jtag or ""}
        return fill(self.command, values | {"host": host, "place": mote.place or ""})


class NoPower(FileModel):
    """Power cannot be switched."""

    kind: Literal["none"] = "none"


class UhubctlPower(FileModel):
    """Power is switched by uhubctl, at USB hubs with switchable ports."""

    kind: Literal["uhubctl"] = "uhubctl"
    executable: Text = "uhubctl"
    off_s: Seconds = 2.0


class CommandPower(FileModel):
    """The lab's own program, run once to switch a mote off and once to switch it on."""

    kind: Literal["command"] = "command"
    command: Words
    off_s: Seconds = 2.0

    @field_validator("command")
    @classmethod
    def _check(cls, words: tuple[str, ...]) -> tuple[str, ...]:
        check_command(words, ("id", "outlet", "place", "state"))
        if "state" not in placeholders(words):
            raise ValueError("cannot tell off from on; add {state}, which becomes 'on' or 'off'")
        return words

    def switches(self, mote: MoteEntry) -> bool:
        """Whether the command can switch a mote, which takes every outlet or place that
        it names.
        """
        return placeholders(self.command) <= {"state", *self._values(mote)}

    def argv(self, mote: MoteEntry, state: Literal["on", "off"]) -> list[str]:
        """Return the command that switches a mote on or off. Ask `switches()` first."""
        return fill(self.command, {"state": state, **self._values(mote)})

    @staticmethod
    def _values(mote: MoteEntry) -> dict[str, object]:
        outlet = mote.power.outlet if isinstance(mote.power, Outlet) else None
        values = {"id": mote.id, "outlet": outlet, "place": mote.place}
        return {name: value for name, value in values.items() if value is not None}


class Labgrid(FileModel):
    """The coordinator of the motes' places, and a Python that has labgrid if ours has not."""

    coordinator: Text
    python: Text | None = None

    @property
    def address(self) -> str:
        """The coordinator as HOST:PORT, with labgrid's usual port if none is given."""
        has_port = re.search(r":\d+$", self.coordinator)
        return self.coordinator if has_port else f"{self.coordinator}:20408"

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            parse_address(self.address)
        except ValueError:
            text = f"{self.coordinator!r} is not HOST or HOST:PORT; write it like labserver:20408"
            raise Refusal(text, ("coordinator",)) from None
        return self


Flasher = OpenOcdFlasher | CommandFlasher | NoFlasher
Power = UhubctlPower | CommandPower | NoPower


def by_kind(union: object) -> BeforeValidator:
    """Validate as the member of `union` that `kind` names. A bare word is short for its kind."""
    models = {model.model_fields["kind"].default: model for model in get_args(union)}

    def pick(value: object) -> object:
        if isinstance(value, tuple(models.values())):
            return value
        section = {"kind": value} if isinstance(value, str) else value
        if not isinstance(section, dict) or not isinstance(section.get("kind"), str):
            raise ValueError(f"needs a 'kind'; choose from {', '.join(models)}")
        kind = section["kind"]
        model = models.get(kind.lower())
        if model is None:
            raise Refusal(f"{kind!r} is not allowed; {suggest(kind, models)}", ("kind",))
        return model.model_validate({**section, "kind": kind.lower()})

    return BeforeValidator(pick)
