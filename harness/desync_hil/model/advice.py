"""Design help (the paper's section V): the best α, bandwidth under churn, and the period."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from desync_hil.model.cell import PAPER_NOISE, Cell, Noise, checked
from desync_hil.model.models import predict

PAPER_ALPHAS = tuple(n / 100 for n in range(5, 100, 10))
#: What one iMote2 can deliver to another, as the paper measured it.
PAPER_KBPS = 86.0

_STEPS = 30
# A simulated mean wavers by about 1% from one period to the next.
_CLOSE, _WORSE = 0.01, 1.05


class Timing(NamedTuple):
    period: float
    cycles: float  # at that period

    @property
    def seconds(self) -> float:
        return self.period * self.cycles


def bandwidth_per_node(cell: Cell, cycles: float, churn: float, kbps: float = PAPER_KBPS) -> float:
    """A node's share of `kbps` when nodes join or leave every `churn` seconds.

    Nothing is sent while the network converges, so one that never settles in between has none.
    """
    churn = _positive("churn", churn, "seconds")
    share = _positive("bandwidth", kbps, "kbit/s") / cell.nodes
    return max(0.0, 1 - cycles * cell.period / churn) * share


def period_for(cycles: float, deadline: float) -> float:
    """The period at which `cycles` take `deadline` seconds."""
    return _positive("deadline", deadline, "seconds") / cycles


def meet_deadline(
    cell: Cell,
    deadline: float,
    model: str = "reference",
    noise: Noise = PAPER_NOISE,
    periods: tuple[float, float] = (0.0, math.inf),
) -> Timing | None:
    """The longest of `periods`, to about 1%, at which a node's mean time meets `deadline`.

    The timing error is a time and the threshold a fraction of the period. A shorter period is
    therefore a noisier one and takes more cycles, and there may be none that is fast enough.
    """
    return solve_period(
        lambda period: predict(replace(cell, period=period), model, noise).mean, deadline, periods
    )


def solve_period(
    cycles_at: Callable[[float], float | None], deadline: float, periods: tuple[float, float]
) -> Timing | None:
    """Find the period T that meets a deadline, by iterating T = deadline / k(T) from the longest
    period that could do.
    """
    shortest, longest = periods
    tried: list[Timing] = []
    period = period_for(1, deadline)
    for _ in range(_STEPS):
        period = max(shortest, _round_down(min(period, longest)))
        if any(period == each.period for each in tried):
            break
        cycles = cycles_at(period)
        if cycles is None:
            break
        now = Timing(period, cycles)
        tried.append(now)
        if now.seconds <= deadline:
            if now.seconds >= (1 - _CLOSE) * deadline:
                break
            period = period_for(cycles, deadline)
        elif any(
            now.period < each.period and now.seconds > _WORSE * each.seconds for each in tried
        ):
            break  # the noise already costs more than a shorter period saves
        else:
            period = min(period_for(cycles, deadline), (1 - _CLOSE) * period)
    return max((each for each in tried if each.seconds <= deadline), default=None)


def _round_down(value: float) -> float:
    digits, exponent = f"{value:.12e}".split("e")
    return float(f"{digits[:4]}e{exponent}")


def _positive(name: str, value: float, unit: str) -> float:
    return checked(name, value, f"a finite number of {unit} above 0", lambda x: x > 0)
