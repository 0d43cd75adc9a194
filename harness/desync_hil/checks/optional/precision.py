"""The extra by which firmware promises exact numbers, where the protocol leaves it room."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.algorithm.own_log import (
    WAITING_MS,
    PairTrial,
    across_joins,
    beside_a_free_node,
    expected_move,
    start,
)
from desync_hil.checks.optional import retry_timing
from desync_hil.checks.optional.draws import JITTER_MS, MEAN_BACK_OFF_MS, TRIES, Draws
from desync_hil.checks.support import sender
from desync_hil.checks.support.booting import boot, boot_with
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import Console, Unmet, milliseconds
from desync_hil.checks.support.context import Context
from desync_hil.imote2 import Defect
from desync_hil.model import ALGORITHMS
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.messages import Extra, Firing, Started
from desync_hil.wire.settings import TRIM_PER_PPM

_CASES = Cases()

_DATED_WITHIN_MS = 0.05
# PCO with an α that never locks to the neighbour, and yet moves a firing past the end of its frame.
# About one firing in a hundred has to wait for that frame.
_TIES = PairTrial(algorithm="pco", nodes=2, period_us=10_000, alpha=4_500, firings=200)
# DESYNC beside a neighbour that is silent in some cycles, so that `prev` is over a period old.
_GAPS = PairTrial(algorithm="desync", nodes=2, period_us=20_000, alpha=500, firings=25, slower=1.45)
_FIRES_TO_LEARN = 50
_LEAST_LATENCY_MS, _MOST_GUESSED_MS = 0.888, 1.2


@_CASES.add(
    "periods and phases that are not exact",
    "The period is rounded to the nearest tick. The first firing is the first number that "
    "SplitMix64 draws from the seed, the id and the trial, on a mix and on a join.",
    cites=["P1", "P2", "P3"],
    needs=[Extra.PRECISION],
)
def _to_the_tick(console: Console) -> Iterator[str]:
    node, rng = console.node, console.rng
    judged = 0
    for turn in range(12):
        id, trial, seed = rng.randrange(0xFFFF), rng.randint(1, 0xFFFF), rng.getrandbits(32)
        period_us, trim = rng.randint(40_000, 100_000), rng.randint(-32_768, 32_767)
        if turn < 2:
            period_us *= 25  # long enough to show a part of a ppm
        console.set_up_nodes(node, id=id, period_us=period_us, trim=trim)
        console.do(node, commands.mix(trial, seed) if turn % 2 else commands.join(trial, seed, 2))
        firings = console.expect(node, Firing, trial, 2, 3 * period_us / 1e6)[:2]
        if [each.number for each in firings] != [1, 2] or any(each.deferred for each in firings):
            continue
        began = console.expect(node, Started, trial, 1, 0)[0].start
        phase = ticks.between(began, firings[0].own)
        period = ticks.between(firings[0].own, firings[1].own)
        exact = Fraction(13 * period_us, 4) * (1 + Fraction(trim, TRIM_PER_PPM * 10**6))
        if abs(period - exact) > 0.5:
            raise Unmet(f"{node} keeps a period of {period} ticks for {float(exact):.2f}")
        drawn = Draws(seed, id, trial).below(period)
        if phase != drawn:
            raise Unmet(f"{node} first fires {phase} ticks after the start, not {drawn}")
        judged += 1
    if not judged:
        yield f"{node} says that its firings wait for a quiet channel"


@_CASES.add(
    "moves that are not exact",
    "Each move is within 2 µs of the rule, with α as it was given, and DESYNC moves whenever it "
    "has logged a `prev`. While a PCO node waits for the channel, its phase stands at 1.",
    cites=["P1"],
    needs=[Extra.PRECISION],
)
def _moves(console: Console) -> Iterator[str]:
    short = [PairTrial.drawn(algorithm, console.rng) for algorithm in ALGORITHMS]
    # Only a long move shows the last bits of α.
    long = [each._replace(nodes=2, period_us=2_000_000, firings=5) for each in short]
    for pair in [*short, *long, _GAPS, *[_TIES] * 7]:
        yield from beside_a_free_node(pair, console, exact=True)


@_CASES.add(
    "fires forgotten at a join",
    "A node that is firing keeps its `prev` on `join`.",
    cites=["P1"],
    needs=[Extra.PRECISION],
)
def _joins(console: Console) -> Iterator[str]:
    yield from across_joins("desync", console, exact=True)


@_CASES.add(
    "back-offs drawn at the wrong moments",
    "A node draws a back-off when it sets its next firing and when a fire moves it. A fire that "
    "moves nothing leaves the back-off as it is.",
    cites=["P3"],
    needs=[Extra.PRECISION],
)
def _draws(console: Console) -> Iterator[str]:
    """Follow the node's back-offs through the random numbers that it should draw.

    We do not know how many it has drawn so far. So keep every index that fits the measured
    back-offs, and fail when none is left.
    """
    node, seed = console.node, console.rng.getrandbits(32)
    for algorithm in ALGORITHMS:
        pair = PairTrial(algorithm, 3, 30_000, 3_000, firings=20)
        ours, trial = start(pair, console, seed)
        firings = console.firings(node, trial, pair.firings, pair.longest_cycle)[: pair.firings]
        console.flush(console.base)
        fires = console.heard(console.base, air.Fire)
        sfds = {fire.number: heard.sfd for heard, fire in fires if fire.source == node.id}
        drawn = Draws(seed, node.id, trial).back_offs(TRIES * pair.firings)
        anywhere = range(len(drawn) - 2)
        indices: Sequence[int] = anywhere
        for before, firing in pairwise(firings):
            expected = expected_move(ours, before, firing)
            is_tie = milliseconds(before.own, firing.prev) > pair.period_us / 1e3 - WAITING_MS
            may_have_retried = firing.deferred or (firing.fires_heard and is_tie)
            if not expected or may_have_retried or not {before.number, firing.number} <= set(sfds):
                indices = anywhere
                continue
            longer = milliseconds(sfds[before.number], sfds[firing.number])
            longer -= milliseconds(before.own, firing.own)
            step = 2 if expected.moves[0] else 1
            indices = [
                at + step
                for at in indices
                if at in anywhere and abs(drawn[at + step] - drawn[at] - longer) < _DATED_WITHIN_MS
            ]
            if not indices:
                yield f"{node} does not back off by the number due at firing {firing.number}"
                break


def _send_delays(console: Console, trial: int, seed: int) -> list[float]:
    """Run the node alone, and return the ms from the end of each back-off to its fire's SFD."""
    node, base = console.node, console.base
    ours, theirs = console.probe(node, node, base)
    console.mix(node, trial=trial, seed=seed)
    firings = console.firings(node, trial, _FIRES_TO_LEARN, 0.01)[:_FIRES_TO_LEARN]
    ours_later, theirs_later = console.probe(node, node, base)
    rate = milliseconds(ours.sfd, ours_later.sfd) / max(
        1, milliseconds(theirs.sfd, theirs_later.sfd)
    )
    sfds = {fire.number: heard.sfd for heard, fire in console.heard(base, air.Fire)}
    back_offs = Draws(seed, node.id, trial).back_offs(1 + len(firings))[1:]  # after the phase
    return [
        milliseconds(theirs.sfd, sfds[each.number]) * rate - milliseconds(ours.sfd, each.own) - wait
        for each, wait in zip(firings, back_offs, strict=True)
        if each.number in sfds
    ]


def _latency_taken_off(console: Console, trial: int) -> float:
    """How long before its SFD the node dates a fire, in ms."""
    node, base = console.node, console.base
    for _ in range(5):  # either frame may meet the node's own
        console.clear()
        probe = sender.send(console, base, sender.message(console, air.PROBE, b"\0\1"))
        fire = sender.send(console, base, sender.fire(console, trial))
        heard = [each.prev for each in console.firings(node, trial, 2, 0.1) if each.fires_heard]
        stamps = console.stamps(node, 1)
        if heard and stamps:
            apart = milliseconds(probe.last_sfd, fire.last_sfd)
            return apart - milliseconds(stamps[0].sfd, heard[0])
    raise Unmet(f"{node} does not hear the fires that {base} sends")


@_CASES.add(
    "back-offs and latencies that are not exact",
    "Each back-off is the next number drawn, below 3,900 ticks. A node takes off 600 µs and its "
    "own send delay, to within 50 µs, also on a slower processor and after one late send.",
    cites=["P3", "P7"],
    needs=[Extra.PRECISION, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _dating(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board, console.lossless():
        for defect, what in ((Defect.NONE, ""), (Defect.HALF_SPEED, " at half its speed")):
            boot_with(console, board, defect, "it runs" + what)
            console.set_up_nodes(node, period_us=10_000)
            delays = _send_delays(
                console, console.network.next_number(), console.rng.getrandbits(32)
            )
            steps = [abs(second - first) for first, second in pairwise(delays)]
            if len(steps) < 10 or median(steps) > JITTER_MS:
                raise Unmet(f"{node}{what} does not back off by the numbers that it should draw")
            wanted = MEAN_BACK_OFF_MS + median(delays)
            console.set_up_nodes(node, period_us=100_000, alpha=1)
            trial = console.mix(node)
            for after in ("", " after a late send"):
                if after:
                    board.hold_main_loop(0.12)
                    console.firings(node, trial, 1, 0.12)
                found = _latency_taken_off(console, trial)
                if abs(found - wanted) > _DATED_WITHIN_MS:
                    yield f"{node}{what} takes off {found:.3f} ms{after}, not {wanted:.3f}"


@_CASES.add(
    "latencies guessed badly",
    "Until its first fire, a node takes off a guess: at least the 600 µs and the radio's 288 µs, "
    "and at most 1.2 ms.",
    cites=["P6"],
    needs=[Extra.PRECISION, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _first_guess(console: Console) -> Iterator[str]:
    """Send the node a fire before its own first, with a seed that puts that firing well after."""
    node, trial = console.node, console.network.next_number()
    seed = next(each for each in range(1_000) if Draws(each, node.id, trial).below(10) == 9)
    with console.tampering() as board, console.lossless():
        boot(console, board, "it is reset")
        console.set_up_nodes(node, period_us=100_000, alpha=1)
        console.mix(node, trial=trial, seed=seed)
        found = _latency_taken_off(console, trial)
        if not _LEAST_LATENCY_MS - JITTER_MS < found < _MOST_GUESSED_MS + JITTER_MS:
            yield f"{node} takes off {found:.3f} ms before its first fire"


def check(context: Context) -> Iterator[Measurement]:
    return Cases([*_CASES, *retry_timing.CASES]).check_with_sender(context)
