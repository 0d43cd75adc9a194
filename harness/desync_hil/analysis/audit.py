"""What each node did while it was watched from the air.

`moves.py` judges single cycles, an Audit keeps the counts, and `breaches.py` says whether chance
explains them. Audits add up without growing, so one of them can stand for a soak of any length.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from desync_hil.analysis import air_fit
from desync_hil.analysis.air_fit import Fires
from desync_hil.analysis.convergence import firings_in
from desync_hil.analysis.moves import Move, Standing, judged_moves, tolerance
from desync_hil.analysis.setup import Setup
from desync_hil.model import Cell, Noise

#: A link that loses so many fires in a row, or in one trial, may have faded.
FADE_CYCLES = 6

_NOISIEST_MS = 3.6  # that firmware is granted unless it is stated: TinyOS's 2.9 and a quarter
_MOVES_OF_A_PART, _PERIODS_OF_A_PART = 12, 8  # that are kept of each node
_MOST_MOVES, _MOST_PERIODS = 96, 32  # and of many parts together


@dataclass(frozen=True)
class Example:
    """A cycle in which a node did not move as the rule asks. Moves are in seconds."""

    is_stray: bool
    cycle: int  # periods since the trial or the soak began, from 1
    made: float
    asked: float

    @property
    def badness(self) -> tuple[bool, float]:
        return self.is_stray, abs(self.made - self.asked)


@dataclass(frozen=True)
class Conduct:
    """What one node did."""

    mote: int
    fires: int = 0  # with those that are missing
    missing: int = 0  # a gap counts for FADE_CYCLES at most
    longest_gap: int = 0
    cycles: int = 0  # that could be judged
    excused: int = 0
    #: A sender, and how many of the excused cycles need a fire of that sender to have been lost.
    losses: tuple[tuple[int, int], ...] = ()
    strays: int = 0
    pulled: int = 0  # cycles in which the rule asks for a large move
    misses: int = 0  # those of them that it does not explain
    bound: int = 0  # those of them in which it allows no rest
    rests: int = 0  # those of the last in which the node made no move
    mixes: int = 0  # that it was heard before and after
    kept: int = 0  # those through which it kept its phase
    worst: Example | None = None
    #: For fitting α and the period, as in air_fit.Fit.
    moves: tuple[tuple[float, float], ...] = ()
    periods: tuple[float, ...] = ()
    offsets: tuple[float, ...] = ()  # by how much each of the last moves exceeded the rule's

    def __add__(self, later: "Conduct") -> "Conduct":
        examples = [each for each in (self.worst, later.worst) if each]
        losses = Counter(dict(self.losses)) + Counter(dict(later.losses))
        return Conduct(
            self.mote,
            self.fires + later.fires,
            self.missing + later.missing,
            max(self.longest_gap, later.longest_gap),
            self.cycles + later.cycles,
            self.excused + later.excused,
            tuple(sorted(losses.items())),
            self.strays + later.strays,
            self.pulled + later.pulled,
            self.misses + later.misses,
            self.bound + later.bound,
            self.rests + later.rests,
            self.mixes + later.mixes,
            self.kept + later.kept,
            max(examples, key=lambda example: example.badness, default=None),
            (self.moves + later.moves)[-_MOST_MOVES:],
            (self.periods + later.periods)[-_MOST_PERIODS:],
            (self.offsets + later.offsets)[-_MOST_PERIODS:],
        )


@dataclass(frozen=True)
class Audit:
    """What the nodes did in one trial, in several, or in a soak."""

    seconds: float = 0.0
    nodes: tuple[Conduct, ...] = ()
    may_fade: bool = False  # whether it was in a room, where a link can fail for a while

    def __add__(self, later: "Audit") -> "Audit":
        nodes = {node.mote: node for node in self.nodes}
        for node in later.nodes:
            nodes[node.mote] = nodes.get(node.mote, Conduct(node.mote)) + node
        seconds = round(self.seconds + later.seconds, 3)
        return Audit(seconds, tuple(nodes.values()), self.may_fade or later.may_fade)

    def without(self, motes: Iterable[int]) -> "Audit":
        left_out = set(motes)
        return replace(self, nodes=tuple(node for node in self.nodes if node.mote not in left_out))


@dataclass(frozen=True)
class Watched:
    """The fires of a time in which nobody mixed the nodes."""

    fires: Fires
    began: float  # from then on all fires are among them, but for those that the listener missed
    origin: float  # when the trial or the soak began
    #: Only cycles count that begin between these two times.
    since: float = -math.inf
    until: float = math.inf
    #: Whether each node has kept its phase through the mix before them, where that was seen.
    has_kept: Mapping[int, bool] = field(default_factory=dict)


def conduct_of(
    cell: Cell, noise: Noise, watched: Watched, mixes_itself: bool
) -> tuple[Conduct, ...]:
    """Judge each cycle of each node, and keep the counts and what is needed for a fit."""
    setup, fires = Setup.of(cell), watched.fires
    rough = air_fit.fit_rule(setup, fires)
    sigma = max(noise.sigma_ms, min(rough.sigma_ms or 0, _NOISIEST_MS)) / 1000
    moves = judged_moves(cell, sigma, fires, watched.began)
    moves = [move for move in moves if watched.since <= move.began < watched.until]
    if mixes_itself:
        moves = _without_unheard_mixes(cell, moves)
    times, period = [time for time, _ in air_fit.in_order(fires)], air_fit.own_period(setup, fires)
    nodes, least_pull = [], tolerance(cell, sigma)
    for mote, own_fires in fires.items():
        own = [move for move in moves if move.mote == mote]
        excused = [move for move in own if move.standing is Standing.EXCUSED]
        pulled = [move for move in own if abs(move.asked) > least_pull]
        losses = Counter(move.lost for move in excused if move.lost is not None)
        # A move that a lost fire may have changed says nothing of α or the period.
        clear = [move for move in own if not move.shows_loss]
        places = [(move.own, move.end) for move in clear]
        large, periods = air_fit.shown_by(setup, rough, sigma, times, places)
        gaps = [
            min(firings_in(after - before, period) - 1, FADE_CYCLES)
            for before, after in pairwise(own_fires)
            if watched.since <= before < watched.until
        ]
        conduct = Conduct(
            mote,
            fires=len(gaps) + sum(gaps),
            missing=sum(gaps),
            longest_gap=max(gaps, default=0),
            cycles=len(own),
            excused=len(excused),
            losses=tuple(sorted(losses.items())),
            strays=sum(move.standing is Standing.STRAY for move in own),
            pulled=len(pulled),
            misses=sum(move.standing is not Standing.EXPLAINED for move in pulled),
            bound=sum(not move.may_rest for move in pulled),
            rests=sum(move.is_rest for move in pulled),
            mixes=int(mote in watched.has_kept),
            kept=int(watched.has_kept.get(mote, False)),
            worst=_worst(cell, watched.origin, own),
            moves=large[:_MOVES_OF_A_PART],
            periods=periods[-_PERIODS_OF_A_PART:],
            offsets=tuple(round(m.made - m.asked, 5) for m in clear[-_PERIODS_OF_A_PART:]),
        )
        nodes.append(conduct)
    return tuple(nodes)


def with_long_losses(audit: Audit, follows_rule: bool) -> set[int]:
    """Return the motes that lost so much on one link in a trial that it may have faded.

    What a node itself has lost shows only if it `follows_rule`.
    """
    unheard = {node.mote for node in audit.nodes if node.longest_gap >= FADE_CYCLES}
    deaf = {n.mote for n in audit.nodes if any(count >= FADE_CYCLES for _, count in n.losses)}
    return unheard | deaf if follows_rule else unheard


def _worst(cell: Cell, origin: float, moves: Sequence[Move]) -> Example | None:
    if not moves:
        return None
    move = max(moves, key=lambda move: (move.standing, abs(move.made - move.asked)))
    cycle = max(math.floor((move.began - origin) / cell.period), 0) + 1
    is_stray = move.standing is Standing.STRAY
    return Example(is_stray, cycle, round(move.made, 5), round(move.asked, 5))


def _without_unheard_mixes(cell: Cell, moves: Sequence[Move]) -> list[Move]:
    """Leave out the moves around a mix that a node sent and the listener missed.

    Most nodes then jump at once, and those jumps are no strays.
    """
    jumps = [move for move in moves if move.standing is not Standing.EXPLAINED]
    reach, first_jumps = 2 * cell.period, []
    for jump in jumps:
        jumpers = {each.mote for each in jumps if 0 <= each.began - jump.began < reach}
        if len(jumpers) > cell.nodes / 2:
            first_jumps.append(jump.began)
    if not first_jumps or first_jumps[-1] - first_jumps[0] > reach:
        return list(moves)  # it is unlikely to miss two, so that is how the nodes behave
    return [move for move in moves if abs(move.began - first_jumps[0]) > 2 * reach]
