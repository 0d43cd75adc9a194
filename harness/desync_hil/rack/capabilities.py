"""What a rack may offer beyond serial links, a flasher, power and a clock.

Each capability is a small interface. A backend declares those that it has, and a case of a check
declares those that it needs. Motes are named by their ids.
"""

import contextlib
import enum
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from desync_hil.blame.signs import Trust
from desync_hil.imote2 import Defect, Inspection
from desync_hil.rack.image import Image
from desync_hil.testbed import Testbed
from desync_hil.testbed.room import Room

# Beyond these, the loss and the crystals that a testbed file gives can explain a mote's trouble.
_MILD_LOSS, _MILD_PPM = 0.1, 160


class Capability(enum.Enum):
    """The things that only some racks can do. Each value completes "this rack cannot …"."""

    FAULT_INJECTOR = "break a mote's chips, press its button or hold up its main loop"
    AIR_CONTROL = "change the air"
    INSPECTOR = "look inside a mote"


class BreakableBoard(Protocol):
    @property
    def leds(self) -> set[str]:
        """The colours that are lit."""

    @property
    def pmic_calls(self) -> int:
        """How many I2C transfers have been started since the reset."""

    @property
    def spi_words(self) -> int:
        """How many words the radio's SPI port has been given since the reset."""

    def set_defects(self, defects: Defect, missed_call: int = 0, hung_word: int = 0) -> None:
        """Break these parts, this one of the `pmic_calls` and this one of the `spi_words`."""

    def hold_main_loop(self, seconds: float) -> None:
        """Run only interrupt handlers, for so long or until a reset."""

    def set_power(self, on: bool) -> None: ...

    def reset(self, cause: int = 1) -> None:
        """Reset the board, and have it find the bit `cause` set in RCSR."""

    def press_button(self) -> None: ...

    def raise_pmic_events(self, events: int) -> None:
        """Set these bits of the PMIC's three event registers. Bit 0 is the button."""


class FaultInjector(Protocol):
    def board(self, mote: int) -> BreakableBoard: ...


@dataclass(frozen=True)
class AirConditions:
    frame_loss: float  # the chance that a frame reaches nobody
    is_jammed: bool = False  # whether noise fills the testbed's channel
    cut: frozenset[tuple[int, int]] = frozenset()  # (sender, receiver) pairs out of range
    is_in_room: bool = True  # whether the testbed's weak links, Wi-Fi and neighbour are there


class AirControl(Protocol):
    #: As the testbed file gives it, and as it is now. Backend.renew() undoes any change.
    usual_air: AirConditions
    air: AirConditions

    def set_air(self, air: AirConditions) -> None: ...


@contextlib.contextmanager
def air_changed(control: AirControl, air: AirConditions) -> Iterator[None]:
    before = control.air
    control.set_air(air)
    try:
        yield
    finally:
        control.set_air(before)


class Inspector(Protocol):
    def image(self, mote: int) -> Image | None:
        """Return the image that is in a mote's flash."""

    def unique_id(self, mote: int) -> int: ...

    def inspect(self, mote: int) -> Inspection:
        """What has been seen since the mote was flashed."""

    def whereabouts(self, mote: int) -> str:
        """What its CPU is doing, for the message about a mote that has fallen silent."""

    def guard(self, mote: int, addresses: Iterable[range], variables: Iterable[range] = ()) -> None:
        """Until a flash, note writes to `addresses`, and overruns and races in `variables`."""

    def record_coverage(self) -> None:
        """Note from now on which instructions run."""

    def executed(self, image: Image) -> set[tuple[int, int]]:
        """The address and size of each block of an image that has run on any mote."""


@dataclass(frozen=True)
class Capabilities:
    """The capabilities that a backend declares. A physical rack has none of them."""

    fault_injector: FaultInjector | None = None
    air_control: AirControl | None = None
    inspector: Inspector | None = None
    trust: Trust = Trust.REAL

    @property
    def offered(self) -> frozenset[Capability]:
        interfaces = {
            Capability.FAULT_INJECTOR: self.fault_injector,
            Capability.AIR_CONTROL: self.air_control,
            Capability.INSPECTOR: self.inspector,
        }
        return frozenset(name for name, interface in interfaces.items() if interface)


def is_air_known(testbed: Testbed, emulate: bool) -> bool:
    """Whether a rack's air is just what its file states, so that it needs no survey."""
    return trust_in(testbed, emulate).has_sound_boards and testbed.room == Room()


def trust_in(testbed: Testbed, emulate: bool) -> Trust:
    """Say how much of a rack is known to be without fault. `emulate` asks about its twin."""
    stated = testbed.emulator
    if stated.opaque or not (emulate or testbed.emulated):
        return Trust.REAL
    is_mild = stated.frame_loss <= _MILD_LOSS and stated.crystal_ppm <= _MILD_PPM
    if is_mild and testbed.room == Room():
        return Trust.IDEAL
    return Trust.SOUND
