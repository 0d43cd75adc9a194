"""The emulated rack, reached as a physical one is: by serial bytes, flashing and power."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from desync_hil.emulator import Board, Coverage, Crash, Emulator, Stopped
from desync_hil.emulator.cpu import State
from desync_hil.emulator.gdb import GdbServer
from desync_hil.errors import RackError
from desync_hil.imote2 import Inspection
from desync_hil.rack.backend import MoteCrashed
from desync_hil.rack.capabilities import AirConditions, Capabilities, trust_in
from desync_hil.rack.image import Image
from desync_hil.rack.incidents import Incidents
from desync_hil.testbed import Testbed
from desync_hil.testbed.room import Room


def _program(image: Image) -> bytes:
    """Return a key that is the same for copies of an image that differ only in the mote's id."""
    return image.elf or image.data


class EmulatedBackend:
    """A rack of emulated motes. An opaque one offers only what a physical rack does, and is never
    renewed.
    """

    emulated = True
    can_flash = True

    def __init__(
        self, testbed: Testbed, seed: int, gdb: GdbServer | None = None, session: int = 1
    ) -> None:
        """Set up the rack for one session of a run. Later sessions have the same boards, but no
        incidents and other luck.
        """
        self._session = session
        self._incidents = Incidents(testbed.emulator.incidents if session == 1 else ())
        self._link_breaks: Counter[int] = Counter()
        self._testbed = testbed
        self._seed = seed
        self._gdb = gdb
        self._earlier_seconds = 0.0  # that the emulators before this one have run for
        self._is_opaque = testbed.emulator.opaque
        self._images: dict[int, Image] = {}
        self._guarded: dict[int, tuple[list[range], list[range]]] = {}  # variables and padding
        self._coverage: defaultdict[bytes, Coverage] | None = None  # by _program()
        self.air = self.usual_air = AirConditions(testbed.emulator.frame_loss)

    @cached_property
    def emulator(self) -> Emulator:
        """The emulator. It is built on first use, so that there is one even after a renew() that
        was interrupted.
        """
        emulator = Emulator.of(self._testbed, self._seed)
        if self._session > 1:
            emulator.air.reseed(f"air {self._seed} session {self._session}")
        if self._gdb:
            self._gdb.attach(emulator, self._earlier_seconds)
        return emulator

    @property
    def capabilities(self) -> Capabilities:
        if self._is_opaque:
            return Capabilities()
        return Capabilities(self, self, self, trust_in(self._testbed, emulate=True))

    def now(self) -> float:
        return self.emulator.now

    def read(self, until: float) -> list[tuple[int, bytes]]:
        incidents = self._incidents
        next_change = incidents.next_change - self._earlier_seconds
        chunks = self._run(min(until, next_change))
        if incidents.unplugged:
            chunks = [chunk for chunk in chunks if chunk[0] not in incidents.unplugged]
        if self.now() >= next_change:
            self._change_incidents()
        return chunks

    def _change_incidents(self) -> None:
        incidents, testbed, air = self._incidents, self._testbed, self.emulator.air
        were_unplugged = incidents.unplugged
        incidents.advance(incidents.next_change)
        self._link_breaks.update(incidents.unplugged - were_unplugged)
        air.set_room(incidents.room(testbed.room), testbed.radio.channel)
        air.loss = incidents.frame_loss(testbed.emulator.frame_loss)

    def _run(self, until: float) -> list[tuple[int, bytes]]:
        try:
            return self.emulator.run(until)
        except Stopped as stop:
            if self._is_opaque and isinstance(stop, Crash):
                return []  # a real board just falls silent
            image = self._images.get(stop.mote)
            place = image and image.describe(stop.pc)
            where = f"\nThat is {place} in {image.name}." if image and place else ""
            if isinstance(stop, Crash):
                raise MoteCrashed(stop.mote, f"{stop}{where}") from None
            if image and image.is_tinyos_1:
                where += "\nThe image is of TinyOS 1.x, which the emulator will not run."
            raise RackError(f"{stop}{where}") from None

    def write(self, mote: int, data: bytes) -> None:
        if mote not in self._incidents.unplugged:
            self.emulator.boards[mote].write(data)

    def link_problem(self, mote: int) -> str | None:
        if mote in self._incidents.unplugged:
            return "its serial line is gone; check its cable"
        return None

    def link_breaks(self, mote: int) -> int:
        return self._link_breaks[mote]

    def flash(self, images: Mapping[int, Image]) -> dict[int, str]:
        for mote, image in images.items():
            self._images[mote] = image
            self._guarded.pop(mote, None)
            self._watch(mote)
            if self._gdb and mote == self._gdb.mote:
                self._gdb.load(image.name, image.elf)
            # Blank motes are left switched off, as they would only run into erased flash.
            self.emulator.boards[mote].program(image.data)
            self.emulator.boards[mote].set_power(True)
            self.inspect(mote, afresh=True)
        return {}

    def reset(self, mote: int) -> bool:
        self.emulator.boards[mote].reset()
        return True

    def hold(self, motes: Sequence[int]) -> bool:
        for mote in motes:
            self.emulator.boards[mote].reset()  # as `reset halt` does, which disarms the watchdog
            self.emulator.boards[mote].cpu.stop(State.HALTED)
        return True

    def set_power(self, mote: int, on: bool) -> bool:
        self.emulator.boards[mote].set_power(on)
        return True

    def power_cycle(self, mote: int) -> bool:
        return self.set_power(mote, False) and self.set_power(mote, True)

    def renew(self, label: str) -> bool:
        if self._is_opaque:
            return False
        self._earlier_seconds += self.now()
        del self.emulator  # first, so that two never take memory at once
        self.air = self.usual_air
        self.emulator.air.reseed(f"{self._seed} {label}")
        self.flash(self._images)
        return True

    def close(self) -> None:
        """Do nothing, as the boards' memory is freed with this object."""

    # The capabilities follow. renew() undoes all that they do, but for coverage.

    def image(self, mote: int) -> Image | None:
        return self._images.get(mote)

    def unique_id(self, mote: int) -> int:
        return self.emulator.boards[mote].flash.unique_id

    def inspect(self, mote: int, afresh: bool = False) -> Inspection:
        """Return what has been seen inside a mote. With `afresh`, a new record then begins."""
        return self.emulator.boards[mote].inspect(afresh)

    def whereabouts(self, mote: int) -> str:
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
        self._guarded[mote] = list(variables), list(addresses)
        self._watch(mote)

    def record_coverage(self) -> None:
        """Note from now on which instructions run. The rack then runs at about half its speed."""
        if self._coverage is None:
            self._coverage = defaultdict(Coverage)
        for mote in self._images:
            self._watch(mote)

    def executed(self, image: Image) -> set[tuple[int, int]]:
        coverage = self._coverage.get(_program(image)) if self._coverage else None
        return coverage.blocks(len(image.data)) if coverage else set()

    def board(self, mote: int) -> Board:
        return self.emulator.boards[mote]

    def set_air(self, air: AirConditions) -> None:
        if air.is_in_room != self.air.is_in_room:
            room = self._testbed.room if air.is_in_room else Room()
            self.emulator.air.set_room(room, self._testbed.radio.channel)
        self.air = air
        self.emulator.air.loss = air.frame_loss
        self.emulator.air.cut = set(air.cut)
        self.emulator.air.jammed = {self._testbed.radio.channel} if air.is_jammed else set()

    def _watch(self, mote: int) -> None:
        coverage = None if self._coverage is None else self._coverage[_program(self._images[mote])]
        board = self.emulator.boards[mote]
        board.cover(coverage)
        board.watch(*self._guarded.get(mote, (None, ())))
