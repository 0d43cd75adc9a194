"""The conditions on the air, which may be changed between any two runs of the emulator."""

import random
from collections.abc import Sequence

from desync_hil.emulator.native import Allocation, library


class Air:
    def __init__(self, allocation: Allocation, numbers: Sequence[int], loss: float) -> None:
        self.loss = loss  # the chance that nobody detects a frame
        self.cut: set[tuple[int, int]] = set()  # (sender, receiver) pairs out of range
        self.jammed: set[int] = set()  # channels on which noise drowns every frame
        self._allocation = allocation
        self._numbers = numbers
        self._applied: tuple[float, set[tuple[int, int]], set[int]] | None = None

    def reseed(self, seed: str) -> None:
        """Lose other frames from now on."""
        library().emulator_seed_air(self._allocation.pointer, random.Random(seed).getrandbits(64))

    def apply(self) -> None:
        """Tell the library of any change."""
        if self._applied != (self.loss, self.cut, self.jammed):
            self._applied = (self.loss, set(self.cut), set(self.jammed))
            cut = bytes((a, b) in self.cut for a in self._numbers for b in self._numbers)
            jammed = sum(1 << channel for channel in self.jammed)
            library().emulator_set_air(self._allocation.pointer, self.loss, jammed, cut)
