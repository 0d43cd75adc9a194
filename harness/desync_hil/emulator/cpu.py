"""The XScale core: Unicorn, plus the interrupts and coprocessors that it lacks."""

import enum
from collections.abc import Callable
from math import inf

import numpy as np
from unicorn import arm_const
from unicorn import unicorn_const as uc
from unicorn.unicorn_py3.unicorn import Uc, UcError

from desync_hil.emulator import bus, flash
from desync_hil.emulator.crash import Misuse
from desync_hil.emulator.native import Native
from desync_hil.emulator.pxa271.interrupts import Interrupts
from desync_hil.emulator.timeline import SLICE, Timeline

SRAM_BASE = 0x5C000000
SRAM_SIZE = 256 << 10

# Instructions take no virtual time; each access to the slow peripheral bus takes this long.
ACCESS_TIME = 0.3e-6
# A CPU that works this long without idling is in an endless loop.
BUSY_LIMIT = 0.05
# How soon a masked interrupt is looked at again.
_RECHECK = 3e-6

_IRQ_MASKED = 0x80
_THUMB = 0x20
_IDLE_MASK, _IDLE = 0x0FFF0FFF, 0x0E070E10  # mcr p14, 0, rN, c7, c0, 0
_BKPT_MASK, _BKPT = 0xFFF000F0, 0xE1200070
_CODE_LIMIT = 1 << 20  # how much of the flash is searched for unmasking instructions
REGISTERS = [getattr(arm_const, f"UC_ARM_REG_R{number}") for number in range(15)]

_READ_ONLY = uc.UC_PROT_READ | uc.UC_PROT_EXEC
_BAD_ACCESS = {
    uc.UC_MEM_READ_UNMAPPED: "read from unmapped address",
    uc.UC_MEM_WRITE_UNMAPPED: "write to unmapped address",
    uc.UC_MEM_FETCH_UNMAPPED: "jump to unmapped address",
    uc.UC_MEM_WRITE_PROT: "write to flash address",
    uc.UC_MEM_FETCH_PROT: "jump to peripheral address",
}


class State(enum.Enum):
    RUNNING = enum.auto()
    IDLE = enum.auto()
    STOPPED = enum.auto()
    HALTED = enum.auto()  # by the debug unit


class Stop(enum.Enum):
    BREAKPOINT = enum.auto()
    BKPT = enum.auto()


_RUNNING, _IDLING = State.RUNNING, State.IDLE


class Cpu:
    def __init__(
        self, timeline: Timeline, memory: flash.Flash, wires: bus.Bus, interrupts: Interrupts
    ) -> None:
        self.state = State.STOPPED
        self.pc = 0
        self.on_stop: Callable[[Stop], None] | None = None  # set while debugging is enabled
        self._breakpoints: set[int] = set()
        self._timeline = timeline
        self._flash = memory
        self._interrupts = interrupts
        self._slice_end = inf
        self._busy_since = 0.0
        self._error: BaseException | None = None
        self._idle_points: set[int] = set()
        self._hooked: set[int] = set()
        self._plain_unmasks: dict[int, int] = {}  # address: the value it gives CPSR_c
        self._cp14: dict[int, int] = {}

        self.engine = Uc(uc.UC_ARCH_ARM, uc.UC_MODE_ARM, arm_const.UC_CPU_ARM_PXA270)
        self.engine.ctl_set_tcg_buffer_size(4 << 20)
        self.engine.mem_map_ptr(0, flash.SIZE, _READ_ONLY, memory.pointer)
        self._flash_is_device = False
        self.engine.mem_map(SRAM_BASE, SRAM_SIZE)
        self.engine.ctl_exits_enabled(True)
        self.engine.hook_add(uc.UC_HOOK_MEM_INVALID, self._bad_access)
        self._native = Native(self.engine)
        self._native.map_bus(bus.BASE, bus.SIZE, *self._bus_callbacks(wires))
        self._reset_context = self.engine.context_save()

    def reset(self) -> None:
        """Start from the reset vector, with whatever the flash holds now."""
        self.engine.context_restore(self._reset_context)
        self._cp14.clear()
        self.on_stop = None
        self.resume(0, set())

    def resume(self, pc: int, breakpoints: set[int]) -> None:
        """Go on at `pc`, with whatever a debugger has put in memory."""
        self._map_flash(as_device=pc >= flash.SIZE or not self._flash.reads_array)
        self._breakpoints = breakpoints
        self.engine.ctl_set_exits(sorted(breakpoints))
        self._hook_unmasking()
        self.engine.ctl_remove_cache(0, flash.SIZE)
        self.engine.ctl_remove_cache(SRAM_BASE, SRAM_BASE + SRAM_SIZE)
        self._idle_points.clear()
        # A debugger's routine in SRAM may work for as long as it likes.
        self._busy_since = inf if self._flash_is_device else self._timeline.now
        self.pc = pc
        self.state = _RUNNING

    def run(self) -> None:
        """Run until idle, stopped or at the end of a slice."""
        timeline, native, interrupts = self._timeline, self._native, self._interrupts
        if self.state is _IDLING:
            self.state = _RUNNING
            self._busy_since = timeline.now
        elif timeline.now - self._busy_since > BUSY_LIMIT:
            raise Misuse(f"endless loop: {BUSY_LIMIT * 1e3:.0f} ms of polling without going idle")
        self._slice_end = slice_end = timeline.now + SLICE
        while self.state is _RUNNING and timeline.now < slice_end:
            if interrupts.irq:
                self.pc = self._interrupt(self.pc)
            self._set_horizon()
            error = native.start(self.pc)
            self.pc = pc = native.pc()
            if error and pc in self._idle_points:
                self.pc = pc + 4
                if not interrupts.wake:
                    self.state = _IDLING
                timeline.now += ACCESS_TIME
            else:
                self._stopped(error)

    def abort(self, error: BaseException) -> None:
        """Make run() raise `error`. Safe from a callback or another thread."""
        self._error = self._error or error
        self._native.stop()

    def _stopped(self, error: int) -> None:
        if self._error:
            raised, self._error = self._error, None
            raise raised
        if error == uc.UC_ERR_INSN_INVALID:
            self._coprocessor()
        elif error == uc.UC_ERR_FETCH_PROT and self._flash.reads_array:
            self._map_flash(as_device=False)
        elif self.on_stop and error == uc.UC_ERR_EXCEPTION and self._word() & _BKPT_MASK == _BKPT:
            self.on_stop(Stop.BKPT)
        elif error:
            raise Misuse(f"CPU exception ({UcError(error)})")
        elif self.on_stop and self.pc in self._breakpoints:
            self.on_stop(Stop.BREAKPOINT)
        elif self._native.cpsr() & _THUMB:
            self.pc |= 1

    def _word(self) -> int:
        return int.from_bytes(self.engine.mem_read(self.pc, 4), "little")

    def _map_flash(self, as_device: bool) -> None:
        """Code runs from the flash only as plain memory, but its commands need callbacks."""
        if as_device == self._flash_is_device:
            return
        self._flash_is_device = as_device
        self.engine.mem_unmap(0, flash.SIZE)
        if as_device:
            self._native.map_bus(0, flash.SIZE, self._read_flash, self._write_flash)
        else:
            self.engine.mem_map_ptr(0, flash.SIZE, _READ_ONLY, self._flash.pointer)

    def _read_flash(self, engine: object, address: int, size: int, data: object) -> int:
        return 0 if self._must_wait() else self._flash.read(address, size)

    def _write_flash(self, engine: object, at: int, size: int, value: int, data: object) -> None:
        if not self._must_wait():
            self._flash.write(at, size, value)

    def _must_wait(self) -> bool:
        self._timeline.now += ACCESS_TIME
        return self._timeline.now >= self._timeline.horizon and self._must_stop()

    def _bus_callbacks(
        self, wires: bus.Bus
    ) -> tuple[Callable[[object, int, int, object], int], Callable[..., None]]:
        timeline, readers, writers = self._timeline, wires.readers, wires.writers
        must_stop = self._must_stop

        def read(engine: object, offset: int, size: int, data: object) -> int:
            timeline.now = now = timeline.now + ACCESS_TIME
            if now >= timeline.horizon and must_stop():
                return 0
            return readers[offset]()

        def write(engine: object, offset: int, size: int, value: int, data: object) -> None:
            timeline.now = now = timeline.now + ACCESS_TIME
            if now >= timeline.horizon and must_stop():
                return
            writers[offset](value)

        return read, write

    def _must_stop(self) -> bool:
        """Catch up with events before an access; true if the access has to wait."""
        self._timeline.run_due()
        if (
            self._timeline.now >= self._slice_end
            or self.state is not _RUNNING
            or (self._interrupts.irq and not self._native.cpsr() & _IRQ_MASKED)
        ):
            self._native.stop()
            return True
        self._set_horizon()
        return False

    def _set_horizon(self) -> None:
        timeline = self._timeline
        horizon = timeline.now + _RECHECK if self._interrupts.irq else self._slice_end
        events = timeline.events
        timeline.horizon = events[0][0] if events and events[0][0] < horizon else horizon

    def _interrupt(self, pc: int) -> int:
        """Take the pending IRQ unless it is masked; returns where to go on."""
        cpsr = self._native.cpsr()
        if cpsr & _IRQ_MASKED:
            # Idle is usually followed by an MSR that only unmasks. Doing that here
            # saves starting the engine for a single instruction.
            if self._plain_unmasks.get(pc) != cpsr & 0x7F:
                return pc
            cpsr, pc = cpsr ^ _IRQ_MASKED, pc + 4
        self._native.enter_exception(cpsr & ~0x3F | 0x92, cpsr, (pc & ~1) + 4, 0x18)
        return 0x18

    def _hook_unmasking(self) -> None:
        """Unicorn has no IRQ line, so look at ours after every MSR that may unmask it."""
        words = np.frombuffer(self._flash.array[:_CODE_LIMIT], dtype="<u4")
        unmasks = (words & 0x0FF1F080 == 0x0321F000) | (words & 0x0FF1FFF0 == 0x0121F000)
        found = {4 * int(index): int(words[index]) for index in np.flatnonzero(unmasks)}
        self._plain_unmasks = {at: w & 0xFF for at, w in found.items() if w >> 8 == 0xE321F0}
        for address in found.keys() - self._hooked:
            self._native.hook(address + 4, self._after_unmask)
            self._hooked.add(address)

    def _after_unmask(self, engine: object, address: int, size: int, data: object) -> None:
        timeline = self._timeline
        timeline.now = now = timeline.now + ACCESS_TIME
        if self._interrupts.irq or now >= timeline.horizon:
            self._must_stop()

    def _coprocessor(self) -> None:
        word = self._word()
        number, register, reading = word >> 8 & 15, word >> 16 & 15, word >> 20 & 1
        arm_register = word >> 12 & 15
        if word & 0x0F000010 != 0x0E000010 or number != 14 or arm_register == 15:
            blank = ": the flash is blank here" if word == 0xFFFFFFFF else ""
            raise Misuse(f"undefined instruction 0x{word:08x}{blank}")
        if word & _IDLE_MASK == _IDLE:
            mode = self.engine.reg_read(REGISTERS[arm_register])
            if mode != 1:
                raise Misuse(f"power mode {mode} is not emulated; only idle (1) is")
            self._idle_points.add(self.pc)
            return
        if reading:
            self.engine.reg_write(REGISTERS[arm_register], self._cp14.get(register, 0))
        else:
            self._cp14[register] = self.engine.reg_read(REGISTERS[arm_register])
        self._timeline.now += ACCESS_TIME
        self.pc += 4

    def _bad_access(self, engine: Uc, access: int, address: int, *rest: object) -> bool:
        if access != uc.UC_MEM_FETCH_PROT or address >= flash.SIZE:
            self._error = Misuse(f"{_BAD_ACCESS.get(access, 'bad access to')} 0x{address:08x}")
        elif not self._flash.reads_array:
            self._error = Misuse("jump to the flash while it answers commands, not reads")
        return False
