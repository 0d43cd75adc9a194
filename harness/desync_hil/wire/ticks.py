"""The motes' 32-bit clocks."""

TICKS_PER_SECOND = 3_250_000
WRAP = 1 << 32


def between(start: int, end: int) -> int:
    """Ticks from one reading to another, less than half a wrap (11 minutes) apart."""
    return (end - start + WRAP // 2) % WRAP - WRAP // 2
