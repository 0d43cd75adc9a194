"""A rack of emulated iMote2 boards in virtual time. It runs any iMote2 image."""

from desync_hil.emulator.board import Board, Defect
from desync_hil.emulator.crash import Crash, Limit, Stopped
from desync_hil.emulator.emulator import Emulator
from desync_hil.emulator.observations import Coverage, Observations

__all__ = ["Board", "Coverage", "Crash", "Defect", "Emulator", "Limit", "Observations", "Stopped"]
