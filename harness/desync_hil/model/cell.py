"""What a prediction is asked about: the network's settings and the radio's noise."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from desync_hil.errors import InputError

ALGORITHMS = ("desync", "pco")

#: A node reports once this many firings in a row were good.
GOOD_RUN = 10

#: Pairs of nodes, which are counted from 0.
Pairs = tuple[tuple[int, int], ...]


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


@dataclass(frozen=True, repr=False)
class Noise:
    """What the radio does to a firing.

    `sigma_ms` is the error in the time at which it is heard, and `misfire` the chance that nobody
    hears it. Each receiver also loses it on its own with `link_loss`, unless `links` has a
    (sender, receiver, loss) for those two. There the nodes count from 0, and W is a listener.
    `busy` is the chance that the sender has to wait for the channel. The two nodes of each pair in
    `apart` do not start as neighbours, because such a mix is repeated.
    """

    sigma_ms: float = 0.34
    misfire: float = 0.004
    link_loss: float = 0.0
    busy: float = 0.0
    links: tuple[tuple[int, int, float], ...] = ()
    apart: Pairs = ()

    def __post_init__(self) -> None:
        _keep(self, "sigma_ms", "a finite number of milliseconds, 0 or more", lambda x: x >= 0)
        for name in ("misfire", "link_loss", "busy"):
            _keep(self, name, "a probability, 0 or more and below 1", lambda x: 0 <= x < 1)
        object.__setattr__(self, "links", _checked_links(self.links))
        object.__setattr__(self, "apart", _checked_pairs(self.apart))

    def __repr__(self) -> str:
        """Leave out the keys of an ideal room, as the ids of stored observations use this text."""
        room = {name: getattr(self, name) for name in ("link_loss", "busy", "links", "apart")}
        more = "".join(f", {name}={value!r}" for name, value in room.items() if value)
        return f"{type(self).__name__}(sigma_ms={self.sigma_ms!r}, misfire={self.misfire!r}{more})"

    def sigma(self, period: float) -> float:
        """The standard deviation of the timing error as a fraction of `period`."""
        return self.sigma_ms / 1000 / period

    def listener_loss(self, nodes: int) -> float:
        """Return the chance that a listener misses a fire on its worst link.

        Besides the fires that nobody hears, it is taken to lose as many again.
        """
        own = [loss for _, receiver, loss in self.links if receiver == nodes]
        return 1 - (1 - self.misfire) ** 2 * (1 - min(max([self.link_loss, *own]), 0.9))

    def mean_link_loss(self, nodes: int) -> float:
        """Return the mean loss over all the links between so many nodes."""
        more = sum(loss - self.link_loss for *ends, loss in self.links if max(ends) < nodes)
        return self.link_loss + more / (nodes * (nodes - 1))


def _checked_links(links: Any) -> tuple[tuple[int, int, float], ...]:
    try:
        found = [(operator.index(a), operator.index(b), loss) for a, b, loss in links]
    except (TypeError, ValueError):
        raise InputError(f"links must hold (sender, receiver, loss), not {links!r}") from None
    if any(min(a, b) < 0 or a == b for a, b, _ in found):
        raise InputError(f"a link joins two different nodes, counted from 0, unlike {links!r}")
    return tuple(
        (a, b, checked("a link's loss", loss, "a probability", lambda x: 0 <= x <= 1))
        for a, b, loss in found
    )


def _checked_pairs(pairs: Any) -> Pairs:
    problem = f"apart must hold pairs of two different nodes, counted from 0, not {pairs!r}"
    try:
        found = tuple((operator.index(a), operator.index(b)) for a, b in pairs)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if any(min(a, b) < 0 or a == b for a, b in found):
        raise InputError(problem)
    return found


@dataclass(frozen=True, repr=False)
class AirNoise(Noise):
    """Noise for a network that is only listened to. The model then gives k as judged from
    the air.
    """


#: The noise that the paper measured and simulated.
PAPER_NOISE = Noise()
QUIET = Noise(sigma_ms=0, misfire=0)
