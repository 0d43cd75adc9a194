"""The emulated rack, reached as a physical one is: by serial bytes, flashing and power."""

import gc
from collections.abc import Mapping

from desync_hil.emulator import Crash, World
from desync_hil.errors import FirmwareError
from desync_hil.rack.image import Image
from desync_hil.testbed import Testbed


class EmulatedHardware:
    emulated = True
    can_flash = True

    def __init__(self, testbed: Testbed, seed: int) -> None:
        self._testbed = testbed
        self._seed = seed
        self._images: dict[int, Image] = {}
        self.world = self._build()

    def _build(self) -> World:
        flaws = self._testbed.emulator
        ids = [mote.id for mote in self._testbed.motes]
        return World(ids, self._seed, flaws.frame_loss, flaws.crystal_ppm)

    def now(self) -> float:
        return self.world.now

    def read(self, until: float) -> list[tuple[int, bytes]]:
        try:
            return self.world.run(until)
        except Crash as crash:
            image = self._images[crash.mote]
            symbol = image.symbol_at(crash.pc)
            where = f"\nThat is {symbol} in {image.name}." if symbol else ""
            raise FirmwareError(f"{crash}{where}") from None

    def write(self, mote: int, data: bytes) -> None:
        self.world.boards[mote].write(data)

    def link_problem(self, mote: int) -> str | None:
        return None

    def flash(self, images: Mapping[int, Image]) -> dict[int, str]:
        for mote, image in images.items():
            self._images[mote] = image
            # Blank motes are left switched off, as they would only run into erased flash.
            self.world.boards[mote].program(image.data)
            self.world.boards[mote].set_power(True)
        return {}

    def reset(self, mote: int) -> bool:
        self.world.boards[mote].reset()
        return True

    def power_cycle(self, mote: int) -> bool:
        self.world.boards[mote].set_power(False)
        self.world.boards[mote].set_power(True)
        return True

    def renew(self, label: str) -> bool:
        self.world.close()
        del self.world
        gc.collect()  # the boards form cycles, and hold far more than the collector can see
        self.world = self._build()
        self.world.air.reseed(f"{self._seed} {label}")
        self.flash(self._images)
        return True

    def close(self) -> None:
        self.world.close()
