"""A rack of emulated iMote2 boards in virtual time."""

from desync_hil.emulator.board import Board
from desync_hil.emulator.crash import Crash, Limit, Stopped
from desync_hil.emulator.emulator import Emulator
from desync_hil.emulator.inspection import Coverage

__all__ = ["Board", "Coverage", "Crash", "Emulator", "Limit", "Stopped"]
