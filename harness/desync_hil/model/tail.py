"""The far right tail of a per-trial figure, beyond what the simulated trials reach."""

import math
from dataclasses import dataclass

import numpy as np

from desync_hil.model.algorithms import algorithm_of
from desync_hil.model.arrays import Floats
from desync_hil.model.cell import GOOD_RUN, AirNoise, Cell, Noise
from desync_hil.model.montecarlo import MAX_CYCLES
from desync_hil.model.simulation import WAIT_SECONDS

_FITTED = 40  # the largest values, to which the tail is fitted


@dataclass(frozen=True)
class Tail:
    """An exponential tail, in which P(value > start + x) = share · exp(−x / scale)."""

    start: float
    share: float
    scale: float

    @classmethod
    def fit(cls, values: Floats, errors: float, least_scale: float = 0.0) -> "Tail":
        """Fit the largest values, and lengthen the scale by `errors` standard errors."""
        ordered = np.sort(values)
        count = min(_FITTED, len(ordered) - 1)
        start = float(ordered[-count - 1])
        scale = float(ordered[-count:].mean() - start) * (1 + errors / math.sqrt(count))
        return cls(start, count / len(ordered), max(scale, least_scale))

    def reach(self, chance: float) -> float:
        """The value that is exceeded with probability `chance`."""
        return self.start + self.scale * max(0.0, math.log(self.share / chance))


def misfire_scale(cell: Cell, noise: Noise) -> float:
    """The scale of the tail that misfires alone give a trial's length.

    A misfire sets a node back by its run of good firings and the time its neighbours take to
    settle. A chain of such setbacks is too rare to show in the sample, but outlasts the tail
    that does show.
    """
    # A fire that a receiver loses on its own disturbs as much, and so does a long wait.
    misfire = noise.misfire + noise.mean_link_loss(cell.nodes)
    if cell.threshold * cell.period < 2 * WAIT_SECONDS[1]:
        misfire += noise.busy
    if misfire == 0:
        return 0.0
    algorithm = algorithm_of(cell)
    setback = GOOD_RUN + algorithm.recovery_cycles(cell, MAX_CYCLES)
    senders = algorithm.disturbing_senders(cell)
    if isinstance(noise, AirNoise):
        senders += 3  # the node's own misfire, and the listener's loss at either end of the gap
    again = senders * misfire * setback
    # Setbacks more common than 1/e are in the sample, and the fit takes over.
    return setback / max(1.0, -math.log(again))
