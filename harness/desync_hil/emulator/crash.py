"""Why the emulator has stopped a mote's CPU, which then stays stopped until it is reset."""

from desync_hil.errors import DesyncHilError, RackError


class Stopped(DesyncHilError):
    def __init__(self, mote: int, pc: int, cause: str) -> None:
        super().__init__(f"mote {mote} stopped at PC 0x{pc:08x}: {cause}")
        self.mote = mote
        self.pc = pc
        self.cause = cause


class Crash(Stopped):
    """The image did something that no board would survive."""


class Limit(Stopped, RackError):
    """The image used something that a board has and the emulator lacks."""

    def __init__(self, mote: int, pc: int, what: str) -> None:
        cure = "This is no fault of the firmware: test it on a physical rack."
        super().__init__(mote, pc, f"the emulator does not model {what}. {cure}")
