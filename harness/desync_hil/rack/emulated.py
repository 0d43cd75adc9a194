"""The emulated rack, reached as a physical one is: by serial bytes, flashing and power."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from desync_hil.emulator import Coverage, Crash, Emulator, Observations, Stopped
from desync_hil.emulator.cpu import State
from desync_hil.errors import FirmwareError, InputError, RackError
from desync_hil.rack.image import Image
from desync_hil.testbed import Testbed


def _program(image: Image) -> bytes:
    """The same for the copies of an image that differ in the mote's id."""
    return image.elf or image.data


class EmulatedBackend:
    emulated = True
    can_flash = True

    def __init__(self, testbed: Testbed, seed: int) -> None:
        self._testbed = testbed
        self._seed = seed
        self._images: dict[int, Image] = {}
        self._guarded: dict[int, tuple[list[range], list[range]]] = {}  # variables and padding
        self._coverage: defaultdict[bytes, Coverage] | None = None  # by _program()
        self.emulator = self._build()

    def _build(self) -> Emulator:
        flaws = self._testbed.emulator
        ids = [mote.id for mote in self._testbed.motes]
        return Emulator(ids, self._seed, flaws.frame_loss, flaws.crystal_ppm, flaws.cost_scale)

    def now(self) -> float:
        return self.emulator.now

    def read(self, until: float) -> list[tuple[int, bytes]]:
        try:
            return self.emulator.run(until)
        except Stopped as stop:
            image = self._images.get(stop.mote)
            place = image and image.describe(stop.pc)
            where = f"\nThat is {place} in {image.name}." if image and place else ""
            kind = FirmwareError if isinstance(stop, Crash) else RackError
            raise kind(f"{stop}{where}") from None

    def write(self, mote: int, data: bytes) -> None:
        self.emulator.boards[mote].write(data)

    def link_problem(self, mote: int) -> str | None:
        return None

    def flash(self, images: Mapping[int, Image]) -> dict[int, str]:
        for mote, image in images.items():
            self._images[mote] = image
            self._guarded.pop(mote, None)
            self._watch(mote)
            # Blank motes are left switched off, as they would only run into erased flash.
            self.emulator.boards[mote].program(image.data)
            self.emulator.boards[mote].set_power(True)
            self.observations(mote, afresh=True)
        return {}

    def reset(self, mote: int) -> bool:
        self.emulator.boards[mote].reset()
        return True

    def hold(self, motes: Sequence[int]) -> bool:
        """A reset takes no time here, so nothing can slip out before it."""
        return True

    def set_power(self, mote: int, on: bool) -> bool:
        self.emulator.boards[mote].set_power(on)
        return True

    def power_cycle(self, mote: int) -> bool:
        return self.set_power(mote, False) and self.set_power(mote, True)

    def renew(self, label: str) -> bool:
        self.emulator = self._build()
        self.emulator.air.reseed(f"{self._seed} {label}")
        self.flash(self._images)
        return True

    def close(self) -> None:
        """The boards' memory is freed with this object."""

    # What follows has no counterpart on a physical rack. renew() undoes all of it but coverage.

    def image(self, mote: int) -> Image | None:
        return self._images.get(mote)

    def observations(self, mote: int, afresh: bool = False) -> Observations:
        """What has been seen since the mote was flashed. With `afresh`, a new record begins."""
        return self.emulator.boards[mote].observations(afresh)

    def whereabouts(self, mote: int) -> str:
        """What a mote's CPU is doing, for the message about one that has fallen silent."""
        board, image = self.emulator.boards[mote], self._images.get(mote)
        pc, state = board.cpu.pc, board.cpu.state
        place = (image and image.describe(pc)) or f"PC 0x{pc:08x}"
        if not board.powered:
            return "it is switched off"
        if state is State.RUNNING:
            busy = max(self.now() - board.busy_since, 0)
            return f"its CPU has not idled for {busy:.3g} s, and is at {place}"
        return f"its CPU is {state.name.lower()} at {place}"

    def guard(self, mote: int, addresses: Iterable[range], variables: Iterable[range] = ()) -> None:
        """Have observations() report writes to `addresses`, and overruns and races in `variables`.

        That lasts until the next flash.
        """
        self._guarded[mote] = list(variables), list(addresses)
        self._watch(mote)

    def record_coverage(self) -> None:
        """Note from now on which instructions run. The rack then runs at about half its speed."""
        if self._coverage is None:
            self._coverage = defaultdict(Coverage)
        for mote in self._images:
            self._watch(mote)

    def executed(self, image: Image) -> set[tuple[int, int]]:
        """The address and size of each block of an image that has run on any mote."""
        coverage = self._coverage.get(_program(image)) if self._coverage else None
        return coverage.blocks(len(image.data)) if coverage else set()

    def set_link(self, sender: int, receiver: int, up: bool) -> None:
        """Put one mote out of another's range, in that direction, or back in."""
        cut = self.emulator.air.cut
        (cut.discard if up else cut.add)((sender, receiver))

    def set_frame_loss(self, chance: float) -> None:
        if not 0 <= chance <= 1:
            raise InputError(f"frame loss must be from 0 to 1, not {chance}")
        self.emulator.air.loss = chance

    def jam(self, channel: int, on: bool = True) -> None:
        """Fill a channel with noise, so that it is never clear and no frame gets through."""
        if channel not in range(11, 27):
            raise InputError(f"the channels are 11 to 26, not {channel}")
        jammed = self.emulator.air.jammed
        (jammed.add if on else jammed.discard)(int(channel))

    def _watch(self, mote: int) -> None:
        coverage = None if self._coverage is None else self._coverage[_program(self._images[mote])]
        board = self.emulator.boards[mote]
        board.cover(coverage)
        board.watch(*self._guarded.get(mote, (None, ())))
