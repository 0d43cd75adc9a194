"""Random walks: sequences of steps that nobody chose, each held to docs/reference/protocol.md."""

import random
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from desync_hil.analysis.measurement import Measurement, counted
from desync_hil.checks.support.case import complaints
from desync_hil.checks.support.console import Console, Unmet
from desync_hil.checks.support.context import Context
from desync_hil.wire.settings import Role

#: For trials, probes and orders. They are few, so that repeats and clashes come up.
NUMBERS = (1, 1, 2, 0x101)
_WALKS = 40

#: It adds each step to the list. At a wrong one it raises Unmet with what the mote does.
Walk = Callable[[Console, random.Random, list[str]], None]


def wrong_steps(
    context: Context, walk: Walk, name: str, hint: str, cites: Sequence[str]
) -> Iterator[Measurement]:
    """Take random walks, and count those that go wrong, with the shortest first."""
    found: list[str] = []
    for done in range(_WALKS):
        context.progress(f"{done} of {_WALKS} walks")
        seed = context.network.rng.getrandbits(32)
        found += complaints(context, partial(_try, walk, seed), done)
        if len(found) > 2:
            break
    yield counted(name, sorted(found, key=len), hint, cites=cites)


def _try(walk: Walk, seed: int, console: Console) -> Iterator[str]:
    """Take the walk that a seed gives, so that every try of it takes the same steps."""
    node = console.node
    steps_taken: list[str] = []
    try:
        walk(console, random.Random(seed), steps_taken)
    except Unmet as unmet:
        yield f"{node} {unmet} after: {', '.join(steps_taken)}"
    console.network.apply({node: console.settings(node, Role.OFF)})  # ends any flood
