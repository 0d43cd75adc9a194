"""Whether chance explains the counts of an Audit.

Each kind of trouble has a chance with which it befalls correct firmware, and its count is held to
a binomial tail, for each node and for all together. The chances are upper bounds: a floor for what
no survey measures, plus what follows from the air's figures.

In a room any one link may be far worse than it was in the survey, or fade altogether. So there the
excuses that need the worst link are not counted, and one node may lose more to and from the base
station than the others.
"""

import enum
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from desync_hil.analysis.audit import Audit
from desync_hil.analysis.limits import most_events
from desync_hil.analysis.moves import chance_of_same_phase
from desync_hil.model import Cell, Noise

_STRAY_FLOOR = 2e-4  # of a cycle: long waits, and lost first fires, which leave no trace
_EXCUSE_FLOOR = 0.02  # of a cycle: collisions that only some receivers suffer
_PULLED_FLOOR = (
    0.05  # of a large move: a crowd, or a change of neighbours that only the node has seen
)
_KEPT_FLOOR = 0.005  # that one node alone loses a mix
_MISSING_FLOOR = 0.01  # of a fire: collisions
_WORST_LINK_IN_A_ROOM = 0.3


class Trouble(enum.Enum):
    STRAYS = enum.auto()  # cycles that no lost fire accounts for
    EXCUSES = enum.auto()  # cycles that the rule does not explain, be they excused or not
    MISSES = enum.auto()  # the same, among the few that ask for a large move
    RESTS = enum.auto()  # large moves that were left out
    KEPT_PHASES = enum.auto()
    MISSING_FIRES = enum.auto()


class Breach(NamedTuple):
    """These motes together had this trouble too often: so many `times` in so many `tries`."""

    trouble: Trouble
    motes: tuple[int, ...]
    times: int
    tries: int


_Counts = Mapping[int, tuple[int, int]]  # the count and the tries of each mote


def breaches(
    cell: Cell, noise: Noise, audit: Audit, false_alarm: float, share: float = 1.0
) -> list[Breach]:
    """Return each kind of trouble whose count correct firmware reaches with `false_alarm` at most.

    If the audit covers only a `share` of the time that it is to, its counts are held to the limits
    of the whole. They can only grow, so looking at them early adds no false alarm.
    """

    def exceeds(counts: _Counts, chance: float, tests: int) -> bool:
        count = sum(count for count, _ in counts.values())
        tries = round(sum(tries for _, tries in counts.values()) / share)
        return count > tries * chance and count > most_events(tries, chance, false_alarm / tests)

    found = []
    for trouble, counts, chance, lone_chance in _tests(cell, noise, audit):
        tests = 2 * len(counts)
        motes = [mote for mote in counts if exceeds({mote: counts[mote]}, lone_chance, tests)]
        rest = {mote: counts[mote] for mote in counts if mote not in motes}
        if rest and lone_chance > chance:
            del rest[max(rest, key=rest.__getitem__)]
        if exceeds(rest, chance, 2):
            motes = [mote for mote in counts if counts[mote][0]]
        if motes:
            count, tries = map(sum, zip(*(counts[mote] for mote in motes), strict=True))
            found.append(Breach(trouble, tuple(motes), count, tries))
    return found


def _tests(
    cell: Cell, noise: Noise, audit: Audit
) -> Iterator[tuple[Trouble, _Counts, float, float]]:
    """Yield each trouble, its counts, its chance, and its chance for the unluckiest node."""
    nodes = audit.nodes
    cycles = max(sum(node.cycles for node in nodes), 1)
    worst_link = max([noise.link_loss, *(loss for *_, loss in noise.links)])
    lone_link = _WORST_LINK_IN_A_ROOM if audit.may_fade else 0.0

    # A node that loses one fire with the chance x loses two in a row with about x².
    double_losses = sum(node.excused**2 / node.cycles for node in nodes if node.cycles)
    chance = _STRAY_FLOOR + double_losses / cycles + noise.busy**2
    counts = {node.mote: (node.strays, node.cycles) for node in nodes}
    yield Trouble.STRAYS, counts, chance, chance * 2

    # A move rests on two fires, and either may be lost or late. That chance is doubled.
    chance = _EXCUSE_FLOOR + 4 * (noise.link_loss + noise.busy) + worst_link
    if audit.may_fade:  # what the listener missed shows how the air was at the time
        chance += 2 * sum(n.missing for n in nodes) / max(sum(n.fires for n in nodes), 1)
    forgiven = _excuses_of_worst_link(audit)
    counts = {n.mote: (n.excused + n.strays - forgiven[n.mote], n.cycles) for n in nodes}
    yield Trouble.EXCUSES, counts, chance, chance

    chance = _PULLED_FLOOR + 2 * chance
    counts = {n.mote: (max(n.misses - forgiven[n.mote], 0), n.pulled) for n in nodes}
    yield Trouble.MISSES, counts, chance, max(chance, lone_link)
    counts = {node.mote: (node.rests, node.bound) for node in nodes}
    yield Trouble.RESTS, counts, chance, max(chance, lone_link)

    chance = chance_of_same_phase(cell, noise) + _KEPT_FLOOR + 2 * noise.link_loss + worst_link
    counts = {node.mote: (node.kept, node.mixes) for node in nodes}
    yield Trouble.KEPT_PHASES, counts, chance, max(chance, lone_link)

    chance = _MISSING_FLOOR + 2 * noise.listener_loss(cell.nodes)
    counts = {node.mote: (node.missing, node.fires) for node in nodes}
    yield Trouble.MISSING_FIRES, counts, chance, max(chance, lone_link)


def _excuses_of_worst_link(audit: Audit) -> Counter[int]:
    """Return how many cycles of each node a fade of one link would account for."""
    links: dict[frozenset[int], Counter[int]] = {}
    if not audit.may_fade:
        return Counter()
    for node in audit.nodes:
        for sender, count in node.losses:
            links.setdefault(frozenset((sender, node.mote)), Counter())[node.mote] = count
    return max(links.values(), key=Counter.total, default=Counter())
