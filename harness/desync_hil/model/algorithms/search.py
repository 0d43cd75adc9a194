"""Finding the cycle at which one of the paper's closed forms reaches its target."""

import bisect
from collections.abc import Callable

START_VARIANCE = 1 / 12  # of a phase that is drawn uniformly
SEARCH_LIMIT = 1_000_000  # cycles
TOO_FAR = f"its arg min lies beyond {SEARCH_LIMIT:,} cycles"


class Undefined(Exception):
    """The proposition gives no value; the message says why."""


def first_holding(holds: Callable[[int], bool]) -> int:
    """The least k ≥ 1 for which `holds`, given that it holds for every later k too."""
    k = bisect.bisect_left(range(SEARCH_LIMIT), True, lo=1, key=holds)
    if k == SEARCH_LIMIT:
        raise Undefined(TOO_FAR)
    return k


def nearest(sd: Callable[[int], float], first_under: int, target: float) -> int:
    return min(max(first_under - 1, 1), first_under, key=lambda k: abs(sd(k) - target))


def endless(floor: float, target: float) -> str:
    return (
        f"σ falls for ever towards {floor:.3g} and cannot reach the target {target:.3g}, "
        "so the arg min runs to infinity"
    )
