"""Limits that correct firmware breaks by chance at most three times in a million."""

import math
from collections.abc import Callable
from statistics import NormalDist

FALSE_ALARM = 3e-6


def most_errors(comparisons: int) -> float:
    """Return how many standard errors to allow on either side, for the worst of so many estimates
    that are close to normal.
    """
    return -NormalDist().inv_cdf(FALSE_ALARM / 2 / comparisons)


Z = most_errors(1)


def move_error_bound(sigma: float) -> float:
    """Return the largest error in a move: two timing errors' worth, and the rack's delays."""
    return 7 * sigma + 0.2e-3


def most_events(tries: int, chance: float, false_alarm: float = FALSE_ALARM) -> int:
    """The count that a binomial exceeds with `false_alarm` at most."""
    if chance >= 1 or chance <= 0:
        return tries if chance > 0 else 0
    below = 0.0
    for count in range(tries):
        ways = math.lgamma(tries + 1) - math.lgamma(count + 1) - math.lgamma(tries - count + 1)
        below += math.exp(ways + count * math.log(chance) + (tries - count) * math.log1p(-chance))
        if 1 - below <= false_alarm:
            return count
    return tries


def fails_too_often(next_try: Callable[[], tuple[bool, float]]) -> bool:
    """Try until it is clear whether more tries fail than chance explains. One good try may do.

    `next_try` gives whether a try failed, and the chance with which correct firmware fails that
    one. This is Wald's test against a fault that spoils two in three of the other tries. The ratio
    of the likelihoods reaches 1 / FALSE_ALARM with that chance at most, however long it goes on.
    """
    ratio = 1.0
    while 1 <= ratio < 1 / FALSE_ALARM:
        has_failed, chance = next_try()
        ratio *= (1 - (1 - chance) / 3) / chance if has_failed else 1 / 3
    return ratio > 1


def most_distance(samples: int, comparisons: int = 1) -> float:
    """Return how far chance can put a sample's distribution from the true one, by the inequality of
    Dvoretzky, Kiefer and Wolfowitz.
    """
    return math.sqrt(math.log(2 * comparisons / FALSE_ALARM) / (2 * samples))


def most_resultant(samples: int, comparisons: int = 1) -> float:
    """Return how long chance can make the mean of unit vectors in uniform directions, by Rayleigh's
    bound.
    """
    return math.sqrt(math.log(comparisons / FALSE_ALARM) / samples)
