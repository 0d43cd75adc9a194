"""A rack of emulated iMote2 boards in virtual time. It runs any iMote2 image."""

from desync_hil.emulator.board import Board
from desync_hil.emulator.crash import Crash
from desync_hil.emulator.world import World

__all__ = ["Board", "Crash", "World"]
