"""A rack of emulated iMote2 boards in virtual time. It runs any iMote2 image."""

from desync_hil.emulator.board import Board
from desync_hil.emulator.crash import Crash, Limit, Stopped
from desync_hil.emulator.observations import Coverage, Observations
from desync_hil.emulator.world import World

__all__ = ["Board", "Coverage", "Crash", "Limit", "Observations", "Stopped", "World"]
