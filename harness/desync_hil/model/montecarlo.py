"""Run simulated trials to their end, or say why they have none."""

import numpy as np

from desync_hil.errors import InputError
from desync_hil.model.arrays import Floats, Ints
from desync_hil.model.cell import GOOD_RUN, AirNoise, Cell, Noise
from desync_hil.model.ring import dealt_apart
from desync_hil.model.simulation import Networks, Overheard

#: No trial is followed for longer. At a period of 1 s this is over five hours of rack time.
MAX_CYCLES = 20_000
_FIRST_BY = 5_000  # give up sooner if not one trial has finished

# If under a tenth of evenly spaced nodes report in 200 cycles, then at that rate the slowest
# of a forecast's nodes would need more than MAX_CYCLES.
_PROBE_NODES = 512
_PROBE_CYCLES = 200
_PROBE_SHARE = 0.1


def simulate(
    cell: Cell, noise: Noise, trials: int, seed: int = 0, most_cycles: int = MAX_CYCLES
) -> Ints:
    """Return every node's k (trials × nodes). Raise InputError unless all of them converge.

    One seed gives the same starts whatever the noise.
    """
    _require_steady_state(cell, noise)
    rng = np.random.default_rng(seed)
    return finish(cell, start(cell, noise, rng.random((cell.nodes, trials)), rng), rng, most_cycles)


def start(cell: Cell, noise: Noise, first: Floats, rng: np.random.Generator) -> Networks:
    """Networks whose nodes have drawn the phases `first` (nodes × trials)."""
    first = dealt_apart(first, noise.apart)
    if isinstance(noise, AirNoise):
        return Overheard(cell, noise, first, rng)
    return Networks(cell, noise, first, rng)


def finish(
    cell: Cell, networks: Networks, rng: np.random.Generator, most_cycles: int = MAX_CYCLES
) -> Ints:
    """Run these networks until every node has reported, and return k (trials × nodes)."""
    samples = np.zeros_like(networks.k.T, order="C")
    trials = len(samples)
    running = np.arange(trials)
    for cycle in range(1, most_cycles + 1):
        networks.advance(networks.draw_errors(rng))
        done = networks.reported.all(axis=0)
        if done.any():
            samples[running[done]] = networks.k[:, done].T
            running = running[~done]
            if not running.size:
                return samples
            networks.keep(np.flatnonzero(~done))
        if cycle == _FIRST_BY and running.size == trials:
            break
    raise InputError(
        f"{cell} does not converge in the model: {running.size} of {trials} trials are "
        f"unfinished after {cycle} cycles. Raise the threshold, lower the noise, "
        "or move alpha away from 0 and 1"
    )


def _require_steady_state(cell: Cell, noise: Noise) -> None:
    if not holds_steady(cell, noise):
        raise InputError(
            f"{cell} does not converge in the model: with a timing error of {noise.sigma_ms:g} ms "
            f"and a misfire rate of {noise.misfire:g}, even evenly spaced nodes seldom stay within "
            f"{cell.threshold * cell.period * 1000:g} ms for {GOOD_RUN} firings in a row. "
            "Raise the threshold or the period, or lower the noise"
        )


def holds_steady(cell: Cell, noise: Noise) -> bool:
    """Whether networks that start evenly spaced get to report: a quick test for hopeless cells."""
    if noise.sigma(cell.period) > 1:
        return False
    rng = np.random.default_rng(0)
    even = np.arange(cell.nodes)[:, None] / cell.nodes
    networks = start(cell, noise, np.tile(even, _PROBE_NODES // cell.nodes), rng)
    for _ in range(_PROBE_CYCLES):
        networks.advance(networks.draw_errors(rng))
        if networks.reported.mean() >= _PROBE_SHARE:
            return True
    return False
