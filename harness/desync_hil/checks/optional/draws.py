"""The random numbers of firmware that promises the protocol's exact ones."""

from desync_hil.wire import ticks

_BACK_OFF_TICKS = 3_900
_TICKS_PER_MS = ticks.TICKS_PER_SECOND / 1e3
MEAN_BACK_OFF_MS = _BACK_OFF_TICKS / 2 / _TICKS_PER_MS
TRIES = 8  # of a frame, each with a back-off of its own
JITTER_MS = 0.02  # by which a processor's time for the same work may vary


class Draws:
    """The random numbers that docs/reference/optional-parts.md gives for a trial."""

    def __init__(self, seed: int, id: int, trial: int) -> None:
        self._state = seed << 32 | id << 16 | trial
        self._state = self._next()

    def _next(self) -> int:
        self._state = number = (self._state + 0x9E37_79B9_7F4A_7C15) % 2**64
        for shift, factor in ((30, 0xBF58_476D_1CE4_E5B9), (27, 0x94D0_49BB_1331_11EB), (31, 1)):
            number = (number ^ number >> shift) * factor % 2**64
        return number

    def below(self, limit: int) -> int:
        return (self._next() >> 32) * limit >> 32

    def back_offs(self, count: int) -> list[float]:
        """Draw the next so many back-offs, in ms."""
        return [self.below(_BACK_OFF_TICKS) / _TICKS_PER_MS for _ in range(count)]
