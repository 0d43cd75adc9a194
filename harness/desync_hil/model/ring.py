"""Keeping pairs of nodes from being neighbours.

After a mix, nodes fire in some order and keep it. That order, closed to a circle, is their *ring*.
A node steers by its neighbours on the ring, so a weak link does harm only where it joins two of
them. Nodes are counted from 0 here.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from desync_hil.errors import InputError
from desync_hil.model.arrays import Floats, Ints
from desync_hil.model.cell import Pairs

#: Pairs are kept apart only as long as this share of all mixes does so.
LEAST_SHARE = 0.1
_RINGS = 4096  # from which a share is estimated


@functools.lru_cache(maxsize=256)
def most_apart(nodes: int, wanted: Pairs) -> Pairs:
    """Return those of the wanted pairs that can be kept apart. The earlier ones go first."""
    chosen: Pairs = ()
    for pair in wanted:
        if share_apart(nodes, (*chosen, pair)) >= LEAST_SHARE:
            chosen = (*chosen, pair)
    return tuple(sorted(chosen))


def share_apart(nodes: int, pairs: Pairs) -> float:
    """Return the share of fair mixes after which none of these pairs are neighbours."""
    return float(_are_apart(_random_places(nodes), pairs).mean())


def dealt_apart(first: Floats, pairs: Pairs) -> Floats:
    """Deal each trial's phases (nodes × trials) out again until none of the pairs are neighbours.

    That gives the starts of fair mixes that were passed over until one fitted. Each trial keeps
    its set of phases, and so still matches the trial without noise that the replay sets against it.
    """
    if not pairs:
        return first
    nodes = len(first)
    if max(map(max, pairs)) >= nodes or share_apart(nodes, pairs) < LEAST_SHARE:
        raise InputError(f"too few mixes of {nodes} nodes keep all of {pairs} apart")
    dealt, rng = first.copy(), np.random.default_rng(0)
    while True:
        places = dealt.argsort(axis=0).argsort(axis=0)
        unfit = ~_are_apart(places, pairs)
        if not unfit.any():
            return dealt
        dealt[:, unfit] = rng.permuted(dealt[:, unfit], axis=0)


@functools.cache
def _random_places(nodes: int) -> Ints:
    return np.random.default_rng(0).random((nodes, _RINGS)).argsort(axis=0)


def _are_apart(places: Ints, pairs: Pairs) -> NDArray[np.bool_]:
    """Return for each trial whether none of the pairs are neighbours.

    `places` has each node's place on the ring, nodes × trials.
    """
    nodes, trials = places.shape
    are_apart = np.ones(trials, bool)
    for one, other in pairs:
        distance = np.abs(places[one] - places[other])
        are_apart &= (distance > 1) & (distance < nodes - 1)
    return are_apart
