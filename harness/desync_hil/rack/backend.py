"""All that the harness needs of a rack: serial links, a flasher, power and a clock."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from desync_hil.errors import DesyncHilError
from desync_hil.rack.capabilities import Capabilities
from desync_hil.rack.image import Image


class MoteCrashed(DesyncHilError):
    """A mote has crashed. Backend.read() raises this on a rack that can see inside its motes."""

    def __init__(self, mote: int, text: str) -> None:
        super().__init__(text)
        self.mote = mote


class Backend(Protocol):
    """The interface of a rack, physical or emulated. Motes go by their ids in the testbed file."""

    emulated: bool
    can_flash: bool

    @property
    def capabilities(self) -> Capabilities: ...

    def now(self) -> float:
        """The rack's time in seconds. It never goes back, except in renew()."""

    def read(self, until: float) -> list[tuple[int, bytes]]:
        """Wait for bytes from any mote, but no longer than until the given time."""

    def write(self, mote: int, data: bytes) -> None:
        """Send bytes. They are dropped if the link is down."""

    def link_problem(self, mote: int) -> str | None:
        """Why the link is down just now, and the cure. Links reopen by themselves in read()."""

    def link_breaks(self, mote: int) -> int:
        """How often the link has gone down unasked. What the mote sent meanwhile is lost."""

    def flash(self, images: Mapping[int, Image]) -> dict[int, str]:
        """Write, verify and restart these motes. Returns the cause of each failure."""

    def reset(self, mote: int) -> bool:
        """Reset a mote over JTAG. Return False if there is no means to, and raise RackError if the
        reset fails.
        """

    def hold(self, motes: Sequence[int]) -> bool:
        """Keep these motes quiet until their reset. Return False if there is no means to, and raise
        RackError if it fails.
        """

    def power_cycle(self, mote: int) -> bool:
        """Switch a mote off and on. Return False if it has no switch, and raise RackError if the
        switch fails.
        """

    def set_power(self, mote: int, on: bool) -> bool:
        """Switch a mote's supply. Return False if it has no switch, and raise RackError if the
        switch fails.
        """

    def renew(self, label: str) -> bool:
        """Shed all history but the flash, so that the seed and the label fix what follows.

        Every mote then boots, and now() is 0. Return False if this rack cannot do that.
        """

    def close(self) -> None: ...
