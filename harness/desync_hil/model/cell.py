"""What a prediction is asked about: the network's settings and the radio's noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

from desync_hil.errors import InputError

ALGORITHMS = ("desync", "pco")

#: A node reports once this many firings in a row were good.
GOOD_RUN = 10


def checked(name: str, value: object, wanted: str, accept: Callable[[float], bool]) -> float:
    """Return `value` as a finite float that `accept` takes, or raise InputError."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if math.isfinite(number) and accept(number):
            return number + 0.0  # -0.0 becomes 0.0
    raise InputError(f"{name} must be {wanted}, not {value!r}")


def _keep(owner: object, name: str, wanted: str, accept: Callable[[float], bool]) -> None:
    object.__setattr__(owner, name, checked(name, getattr(owner, name), wanted, accept))


@dataclass(frozen=True)
class Cell:
    """One setting of the network. `threshold` is a fraction of `period`, which is in seconds."""

    algorithm: str
    nodes: int
    alpha: float
    threshold: float
    period: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.algorithm, str) or self.algorithm.lower() not in ALGORITHMS:
            raise InputError(f"algorithm must be {' or '.join(ALGORITHMS)}, not {self.algorithm!r}")
        nodes: object = self.nodes
        if not isinstance(nodes, Integral) or not 2 <= int(nodes) <= 64:
            raise InputError(f"nodes must be a whole number from 2 to 64, not {nodes!r}")
        object.__setattr__(self, "algorithm", self.algorithm.lower())
        object.__setattr__(self, "nodes", int(nodes))
        _keep(self, "alpha", "a number above 0 and below 1", lambda x: 0 < x < 1)
        _keep(self, "threshold", "a number above 0 and below 0.5", lambda x: 0 < x < 0.5)
        _keep(self, "period", "a finite number of seconds above 0", lambda x: x > 0)

    def __str__(self) -> str:
        """A test id, such as `pco-W8-a0.75-b0.001`. Distinct cells have distinct ids."""
        name = f"{self.algorithm}-W{self.nodes}-a{self.alpha!r}-b{self.threshold!r}"
        return name if self.period == 1 else f"{name}-T{self.period!r}".removesuffix(".0")


@dataclass(frozen=True)
class Noise:
    """The error in the time at which a firing is heard, and the chance that nobody hears it."""

    sigma_ms: float = 0.34
    misfire: float = 0.004

    def __post_init__(self) -> None:
        _keep(self, "sigma_ms", "a finite number of milliseconds, 0 or more", lambda x: x >= 0)
        _keep(self, "misfire", "a probability, 0 or more and below 1", lambda x: 0 <= x < 1)

    def sigma(self, period: float) -> float:
        """The standard deviation of the timing error as a fraction of `period`."""
        return self.sigma_ms / 1000 / period


@dataclass(frozen=True)
class AirNoise(Noise):
    """The same noise, for one who only listens: the model then gives k as judged from the air."""


#: The noise that the paper measured and simulated.
PAPER_NOISE = Noise()
QUIET = Noise(sigma_ms=0, misfire=0)
