"""The first four stages of a mote, from what OpenOCD has read of it."""

from collections.abc import Iterator
from dataclasses import dataclass

from desync_hil.imote2 import SRAM
from desync_hil.rack.image import Image
from desync_hil.rack.physical.flashing import chips
from desync_hil.rack.physical.flashing.openocd import SLOW_KHZ
from desync_hil.rack.physical.flashing.openocd_log import Session
from desync_hil.rack.stages import Reading, Stage

_HALTS = {
    "usual": "the CPU halts",
    "early": "the CPU halts, but only if its debug register is written before the reset",
    "slow": f"the CPU halts, but only at a JTAG clock of {SLOW_KHZ} kHz or less; "
    "put that in flasher.speed_khz, or give it to discover as --speed-khz",
}
_SDRAM = range(0xA000_0000, 0xA200_0000)
_MODE_BITS = 0x1F
_TRAPS = {0x17: "an abort", 0x1B: "an undefined instruction"}  # by the processor's mode
_STUART_CLOCK = 1 << 5  # in CKEN


@dataclass(frozen=True)
class Examination:
    """What OpenOCD has found out about a mote that should hold `image`."""

    session: Session
    image: Image

    @property
    def can_be_flashed(self) -> bool:
        return self.session.values.get("sectors") == chips.SECTORS

    @property
    def holds_image(self) -> bool:
        return self.session.values.get("contents") == "image"

    @property
    def needed_another_halt(self) -> bool:
        return self.session.values.get("halt") in ("early", "slow")

    def readings(self, answers: bool = False) -> list[Reading]:
        """Return a reading for each stage, up to the first that fails.

        A mote that `answers` on its serial line runs a program that will do, whichever that is and
        whatever JTAG has seen of it.
        """
        readings = []
        for reading in self._stages():
            if not reading.has_failed:
                readings.append(reading)
                continue
            if answers and self.can_be_flashed and "contents" in self.session.values:
                reading = Reading(reading.stage, f"it works, although {reading.text}")
            return [*readings, reading]
        return readings

    def _stages(self) -> Iterator[Reading]:
        values = self.session.values
        cause = self.session.problem or "OpenOCD did not read it; check that it is 0.12 or later"
        if "chain" not in values:
            yield Reading(Stage.CHAIN, cause, "chain")
        yield Reading(Stage.CHAIN, f"the adapter finds a PXA27x, with the id {values['chain']}")
        if "halt" not in values:
            yield Reading(Stage.HALT, cause, "halt")
        yield Reading(Stage.HALT, _HALTS[values["halt"]])
        if "contents" not in values:
            yield Reading(Stage.FLASH, cause, "flash")
        yield self._flash()
        if "cken" not in values:
            yield Reading(Stage.PROGRAM, f"once its program has started, {cause}", "halt")
        yield self._program()

    def _flash(self) -> Reading:
        values = self.session.values
        name = chips.NAMES.get(values["chip"], "chip that is new to us")
        chip = f"its flash is a {name} ({values['chip']})"
        if not self.can_be_flashed:
            text = (
                f"{chip} with other sectors (CFI {values['sectors']}), of which no safe backup "
                "can be made; use another board, or a command flasher"
            )
            return Reading(Stage.FLASH, text, "flash")
        if self.holds_image:
            return Reading(Stage.FLASH, f"{chip}, and holds {self.image.name}")
        found = f"does not hold {self.image.name}"
        if values["contents"] == "blank":
            found = "is blank"
        cure = "`desync-hil flash` or `desync-hil discover --flash` writes it, after a backup"
        return Reading(Stage.FLASH, f"{chip}, and {found}; {cure}", "flash")

    def _program(self) -> Reading:
        pc, cpsr, cken = (int(self.session.values[name], 0) for name in ("pc", "cpsr", "cken"))
        place = f"{pc:#010x}"
        if function := self.image.symbol_at(pc):
            place += f" in {function}"
        found = f"half a second after a reset, the CPU is at {place} and CKEN is {cken:#x}"
        if cpsr & _MODE_BITS in _TRAPS:
            trouble = f"it has crashed on {_TRAPS[cpsr & _MODE_BITS]}"
        elif not (pc < len(self.image.data) or pc in SRAM or pc in _SDRAM):
            trouble = "that is outside the program"
        elif not cken & _STUART_CLOCK:
            trouble = "it has not switched the serial line's clock on"
        else:
            return Reading(Stage.PROGRAM, found)
        cure = "check its supply, and try the image with --emulate"
        return Reading(Stage.PROGRAM, f"{found}: {trouble}; {cure}", "start-up")
