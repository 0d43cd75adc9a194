"""What the emulator says when an image does something no board would survive."""

from desync_hil.errors import FirmwareError


class Misuse(Exception):
    """Raised by a chip model. The board adds the mote and the PC, making it a Crash."""


class Crash(FirmwareError):
    """A mote's CPU has stopped for good, until it is reset."""

    def __init__(self, mote: int, pc: int, cause: str) -> None:
        super().__init__(f"mote {mote} stopped at PC 0x{pc:08x}: {cause}")
        self.mote = mote
        self.pc = pc
        self.cause = cause
