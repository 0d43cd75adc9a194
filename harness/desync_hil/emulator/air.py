"""The conditions on the air, which may be changed between any two runs of the emulator."""

import ctypes
import random
from collections.abc import Sequence
from itertools import product

from desync_hil.emulator.native import Allocation, library
from desync_hil.testbed.room import FULL_POWER_DBM, Room


class Air:
    def __init__(
        self, allocation: Allocation, numbers: Sequence[int], loss: float, seed: int
    ) -> None:
        self.loss = loss  # the chance that nobody detects a frame
        self.cut: set[tuple[int, int]] = set()  # (sender, receiver) pairs out of range
        self.jammed: set[int] = set()  # channels on which noise drowns every frame
        self._allocation = allocation
        self._links = list(product(numbers, numbers))
        self._seed = seed
        self._applied: tuple[float, set[tuple[int, int]], set[int]] | None = None

    def reseed(self, seed: str) -> None:
        """Seed the air afresh, so that other frames are lost from now on."""
        library().emulator_seed_air(self._allocation.pointer, random.Random(seed).getrandbits(64))

    def set_room(self, room: Room, channel: int) -> None:
        """Give the air a room's losses and levels, with its Wi-Fi and its neighbour on
        `channel`.
        """
        own = {(link.sender, link.receiver): link.loss for link in room.links}
        losses = (own.get(link, room.link_loss) for link in self._links)
        gains = (self._level_dbm(room, link) - FULL_POWER_DBM for link in self._links)
        library().emulator_set_room(
            self._allocation.pointer,
            (ctypes.c_double * len(self._links))(*losses),
            (ctypes.c_int8 * len(self._links))(*gains),
            room.busy,
            room.neighbour_rate,
            channel,
        )
        self._applied = None

    def apply(self) -> None:
        """Tell the library of any change."""
        if self._applied != (self.loss, self.cut, self.jammed):
            self._applied = (self.loss, set(self.cut), set(self.jammed))
            cut = bytes(link in self.cut for link in self._links)
            jammed = sum(1 << channel for channel in self.jammed)
            library().emulator_set_air(self._allocation.pointer, self.loss, jammed, cut)

    def _level_dbm(self, room: Room, link: tuple[int, int]) -> int:
        """Return a link's signal level. It is the same in both directions, and never changes."""
        weakest, strongest = room.rssi_dbm
        if weakest == strongest:
            return weakest
        return random.Random(f"level {self._seed} {sorted(link)}").randint(weakest, strongest)
