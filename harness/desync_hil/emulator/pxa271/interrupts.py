"""The interrupt controller. Sources are levels, cleared in their own units."""

from desync_hil.emulator.bus import Latch, Registers, ignore
from desync_hil.emulator.crash import Misuse
from desync_hil.emulator.timeline import Timeline

_BASE = 0x40D00000
_VALID = 1 << 31


class Interrupts:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.reset()

    def reset(self) -> None:
        self.irq = 0  # the sources that interrupt the CPU
        self.wake = 0  # the sources that end idle
        self._pending = 0
        self._waking = -1
        self._mask = Latch(0, self._reconfigure)
        self._level = Latch(0, self._reconfigure)
        self._control = Latch(0, self._reconfigure)
        self._priorities = [Latch() for _ in range(32)]

    def drive(self, sources: int, raised: int) -> None:
        """Set the lines in the mask `sources` to the bits of `raised`."""
        self._pending = pending = self._pending & ~sources | raised
        self.wake = pending & self._waking
        self.irq = irq = pending & self._mask.value
        if irq & raised:
            self._timeline.horizon = 0.0

    def _reconfigure(self) -> None:
        if self._mask.value & self._level.value:
            raise Misuse("a source is routed to FIQ, which is not emulated")
        self._waking = self._mask.value if self._control.value & 1 else -1
        self.drive(0, self._pending)

    def _highest(self) -> int:
        for priority in self._priorities:
            source = priority.value & 0x3F
            if priority.value & _VALID and self.irq >> source & 1:
                return _VALID | source << 16
        return 0

    def registers(self) -> Registers:
        return {
            _BASE + 0x00: (lambda: self.irq, ignore),
            _BASE + 0x04: self._mask.register,
            _BASE + 0x08: self._level.register,
            _BASE + 0x10: (lambda: self._pending, ignore),
            _BASE + 0x14: self._control.register,
            _BASE + 0x18: (self._highest, ignore),
            **{_BASE + 0x1C + 4 * n: latch.register for n, latch in enumerate(self._priorities)},
        }
