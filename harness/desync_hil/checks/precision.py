"""The extra by which firmware promises exact numbers, where the protocol leaves it room."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from statistics import median

from desync_hil.checks.own_log import (
    WAITING,
    Run,
    across_joins,
    beside_a_free_node,
    expected_move,
    start,
)
from desync_hil.checks.support import sender
from desync_hil.checks.support.console import DELAYS, Console, Unmet, milliseconds
from desync_hil.checks.support.defects import boot, boot_with, tampering
from desync_hil.checks.support.flood import burst
from desync_hil.checks.support.optional import require_extra
from desync_hil.checks.support.promises import Promises, jammed, lossless, with_a_sender
from desync_hil.emulator import Defect
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Extra, Firing, Hello, Started
from desync_hil.wire.settings import TRIM_PER_PPM

_PROMISES = Promises()
_promise = _PROMISES.named
check = partial(with_a_sender, _PROMISES)

_BACK_OFF = 3_900  # ticks
_MILLISECOND = ticks.TICKS_PER_SECOND / 1e3
_JITTER, _DATED_WITHIN = 0.02, 0.05  # ms
# PCO with an α that never locks to the neighbour, and yet moves a firing past the end of its frame.
# About one firing in a hundred has to wait for that frame.
_TIES = Run(algorithm=1, nodes=2, period_us=10_000, alpha=4_500, firings=200)
# DESYNC beside a neighbour that is silent in some cycles, so that `prev` is over a period old.
_GAPS = Run(algorithm=0, nodes=2, period_us=20_000, alpha=500, firings=25, slower=1.45)
_FIRES_TO_LEARN = 50
_LEAST_LATENCY, _MOST_GUESSED = 0.888, 1.2  # ms
_TRIES, _QUEUE = 8, 7
_RETRY_PAUSE, _QUEUE_PAUSE = 0.7, 1.4  # ms
_JAM_STEP, _JAM_STEPS = 0.4e-3, 75  # seconds, less than between two tries; and to beyond the last


class Draws:
    """The random numbers that docs/protocol.md gives for a trial."""

    def __init__(self, seed: int, id: int, trial: int) -> None:
        self._state = seed << 32 | id << 16 | trial
        self._state = self._next()

    def _next(self) -> int:
        self._state = number = (self._state + 0x9E37_79B9_7F4A_7C15) % 2**64
        for shift, factor in ((30, 0xBF58_476D_1CE4_E5B9), (27, 0x94D0_49BB_1331_11EB), (31, 1)):
            number = (number ^ number >> shift) * factor % 2**64
        return number

    def below(self, limit: int) -> int:
        return (self._next() >> 32) * limit >> 32

    def back_offs(self, count: int) -> list[float]:
        """In ms."""
        return [self.below(_BACK_OFF) / _MILLISECOND for _ in range(count)]


@_promise(
    "periods and phases that are not exact",
    "The period is rounded to the nearest tick. The first firing is the first number that "
    "SplitMix64 draws from the seed, the id and the trial, on a mix and on a join.",
)
def _to_the_tick(console: Console) -> Iterator[str]:
    node, rng = console.node, console.rng
    require_extra(console, Extra.PRECISION)
    judged = 0
    for turn in range(12):
        id, trial, seed = rng.randrange(0xFFFF), rng.randint(1, 0xFFFF), rng.getrandbits(32)
        period_us, trim = rng.randint(40_000, 100_000), rng.randint(-32_768, 32_767)
        period_us *= 25 if turn < 2 else 1  # long enough to show a part of a ppm
        console.set_up_nodes(node, id=id, period_us=period_us, trim=trim)
        console.do(node, commands.mix(trial, seed) if turn % 2 else commands.join(trial, seed, 2))
        firings = console.expect(node, Firing, trial, 2, 3 * period_us / 1e6)[:2]
        if [each.number for each in firings] != [1, 2] or any(each.deferred for each in firings):
            continue
        began = console.expect(node, Started, trial, 1, 0)[0].start
        phase, period = map(ticks.between, (began, firings[0].own), [f.own for f in firings])
        exact = Fraction(13 * period_us, 4) * (1 + Fraction(trim, TRIM_PER_PPM * 10**6))
        if abs(period - exact) > 0.5:
            raise Unmet(f"{node} keeps a period of {period} ticks for {float(exact):.2f}")
        if phase != (drawn := Draws(seed, id, trial).below(period)):
            raise Unmet(f"{node} first fires {phase} ticks after the start, not {drawn}")
        judged += 1
    if not judged:
        yield f"{node} says that its firings wait for a quiet channel"


@_promise(
    "moves that are not exact",
    "Each move is within 2 µs of the rule, with α as it was given, and DESYNC moves whenever it "
    "has logged a `prev`, which a `join` keeps. While a PCO node waits for the channel, its "
    "phase stands at 1.",
)
def _moves(console: Console) -> Iterator[str]:
    require_extra(console, Extra.PRECISION)
    short = [Run.drawn(algorithm, console.rng) for algorithm in (0, 1)]
    # Only a long move shows the last bits of α.
    long = [each._replace(nodes=2, period_us=2_000_000, firings=5) for each in short]
    for run in [*short, *long, _GAPS, *[_TIES] * 7]:
        yield from beside_a_free_node(run, console, exact=True)
    yield from across_joins(0, console, exact=True)


@_promise(
    "back-offs drawn at the wrong moments",
    "A node draws a back-off when it sets its next firing and when a fire moves it. A fire that "
    "moves nothing leaves the back-off as it is.",
)
def _draws(console: Console) -> Iterator[str]:
    """It follows each place in the generator's output at which the node may be."""
    node, seed = console.node, console.rng.getrandbits(32)
    require_extra(console, Extra.PRECISION)
    for algorithm in (0, 1):
        run = Run(algorithm, 3, 30_000, 3_000, firings=20)
        ours, trial = start(run, console, seed)
        firings = console.firings(node, trial, run.firings, run.longest_cycle)[: run.firings]
        console.flush(console.base)
        fires = console.heard(console.base, air.Fire)
        sfds = {fire.number: heard.sfd for heard, fire in fires if fire.source == node.id}
        drawn = Draws(seed, node.id, trial).back_offs(_TRIES * run.firings)
        anywhere = range(len(drawn) - 2)
        places: Sequence[int] = anywhere
        for before, firing in pairwise(firings):
            move = expected_move(ours, before, firing)
            is_tie = milliseconds(before.own, firing.prev) > run.period_us / 1e3 - WAITING
            may_have_retried = firing.deferred or (firing.fires_heard and is_tie)
            if not move or may_have_retried or not {before.number, firing.number} <= set(sfds):
                places = anywhere
                continue
            longer = milliseconds(sfds[before.number], sfds[firing.number])
            longer -= milliseconds(before.own, firing.own)
            step = 2 if move[0] else 1
            places = [
                at + step
                for at in places
                if at in anywhere and abs(drawn[at + step] - drawn[at] - longer) < _DATED_WITHIN
            ]
            if not places:
                yield f"{node} does not back off by the number due at firing {firing.number}"
                break


def _send_delays(console: Console, trial: int, seed: int) -> list[float]:
    """From the end of each back-off to its SFD, in ms, for a trial in which the node is alone."""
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
        probe, fire = (
            sender.send(console, base, sender.message(console, kind, b"\0\1"))
            for kind in (air.PROBE, air.FIRE)
        )
        heard = [each.prev for each in console.firings(node, trial, 2, 0.1) if each.fires_heard]
        if heard and (stamps := console.stamps(node, 1)):
            apart = milliseconds(probe.last_sfd, fire.last_sfd)
            return apart - milliseconds(stamps[0].sfd, heard[0])
    raise Unmet(f"{node} does not hear the fires that {base} sends")


@_promise(
    "back-offs and latencies that are not exact",
    "Each back-off is the next number drawn, below 3,900 ticks. A node takes off 600 µs and its "
    "own send delay, to within 50 µs, also on a slower processor and after one late send.",
)
def _dating(console: Console) -> Iterator[str]:
    node = console.node
    require_extra(console, Extra.PRECISION)
    with tampering(console) as board, lossless(console):
        for defect, what in ((Defect.NONE, ""), (Defect.HALF_SPEED, " at half its speed")):
            boot_with(console, board, defect, "it runs" + what)
            console.set_up_nodes(node, period_us=10_000)
            delays = _send_delays(
                console, console.network.next_number(), console.rng.getrandbits(32)
            )
            steps = [abs(second - first) for first, second in pairwise(delays)]
            if len(steps) < 10 or median(steps) > _JITTER:
                raise Unmet(f"{node}{what} does not back off by the numbers that it should draw")
            wanted = _BACK_OFF / 2 / _MILLISECOND + median(delays)
            console.set_up_nodes(node, period_us=100_000, alpha=1)
            trial = console.mix(node)
            for after in ("", " after a late send"):
                if after:
                    board.hold_main_loop(0.12)
                    console.firings(node, trial, 1, 0.12)
                if abs((found := _latency_taken_off(console, trial)) - wanted) > _DATED_WITHIN:
                    yield f"{node}{what} takes off {found:.3f} ms{after}, not {wanted:.3f}"


@_promise(
    "latencies guessed badly",
    "Until its first fire, a node takes off a guess: at least the 600 µs and the radio's 288 µs, "
    "and at most 1.2 ms.",
)
def _first_guess(console: Console) -> Iterator[str]:
    """The seed is one that puts the first firing well after the fire that is sent."""
    node, trial = console.node, console.network.next_number()
    require_extra(console, Extra.PRECISION)
    seed = next(each for each in range(1_000) if Draws(each, node.id, trial).below(10) == 9)
    with tampering(console) as board, lossless(console):
        boot(console, board, "it is reset")
        console.set_up_nodes(node, period_us=100_000, alpha=1)
        console.mix(node, trial=trial, seed=seed)
        found = _latency_taken_off(console, trial)
        if not _LEAST_LATENCY - _JITTER < found < _MOST_GUESSED + _JITTER:
            yield f"{node} takes off {found:.3f} ms before its first fire"


def _is_paced(times: list[float], pause: float, back_offs: list[float]) -> bool:
    """Whether a pause and the next back-off lie between each of these times and the next, in ms.

    None may come early. Some may come late, as the main loop can be busy with the serial line.
    """
    if len(times) != len(back_offs) + 1:
        return False
    late = [
        later - earlier - pause - back_off
        for (earlier, later), back_off in zip(pairwise(times), back_offs, strict=True)
    ]
    return min(late) > -_JITTER and median(late) < DELAYS


def _listed(times: list[float]) -> str:
    return f"{', '.join(f'{each - times[0]:.2f}' for each in times)} ms" if times else "no time"


def _tries(
    console: Console, orders: list[Command], sent_at: Callable[[], int | None]
) -> list[float]:
    """When each try of the last frame comes, in ms: the channel is jammed for longer and longer."""
    node, times = console.node, [-math.inf]
    for step in range(-1, _JAM_STEPS * len(orders)):  # the first only fills the instruction cache
        console.set_up_nodes(node, period_us=10_000)
        with jammed(console) if step > 0 else contextlib.nullcontext():
            console.write(node, burst([commands.IDENTIFY, *orders]))
            console.pause(max(step, 0) * _JAM_STEP)
        console.pause(0.03)
        if step >= 0 and (time := sent_at()) is not None:
            since = milliseconds(console.sent(node, Hello)[0].clock, time)
            times += [since] * (since - times[-1] > _RETRY_PAUSE / 2)
    return times[1:]


@_promise(
    "tries and queues that are not paced exactly",
    "A frame gets eight tries, with 700 µs before each new back-off. Seven probes can wait, and "
    "1.4 ms pass from one's try to the next one's back-off. `configure` seeds the generator, "
    "with the new id.",
)
def _pace(console: Console) -> Iterator[str]:
    node, seed = console.node, console.rng.getrandbits(32)
    require_extra(console, Extra.PRECISION)

    def fire() -> int | None:
        return next((f.own for f in console.sent(node, Firing) if f.number == 1 and f.sent), None)

    def probe() -> int | None:
        return next((each.sfd for each in console.stamps(node, 1)), None)

    def second_probe() -> int | None:
        """Once the first has been given up."""
        return None if probe() else next((each.sfd for each in console.stamps(node, 2)), None)

    # `own` comes before a back-off and an SFD after it, and a trial draws its phase first.
    in_trial = Draws(seed, node.id, 1).back_offs(_TRIES)[1:]
    unseeded = Draws(0, node.id, 0).back_offs(_TRIES)[1:]
    with tampering(console) as board, lossless(console):
        for what, order, sent_at, back_offs in (
            ("fire", commands.join(1, seed, 2), fire, in_trial),
            ("probe", commands.probe(1), probe, unseeded),
        ):
            if not _is_paced(times := _tries(console, [order], sent_at), _RETRY_PAUSE, back_offs):
                yield f"{node} tries a {what} at {_listed(times)}"
        times = _tries(console, [commands.probe(1), commands.probe(2)], second_probe)
        if len(times) != _TRIES:
            yield f"{node} tries a probe that has waited behind another at {_listed(times)}"
        console.set_up_nodes(node, id=(new_id := console.rng.randrange(0xFFFF)))
        board.hold_main_loop(0.02)
        console.write(node, burst(commands.probe(number + 1) for number in range(_QUEUE)))
        console.pause(0.1)
        sfds = [heard.sfd for heard, _ in console.heard(node, air.Probe)]
        times = [milliseconds(sfds[0], each) for each in sfds]
        if not _is_paced(times, _QUEUE_PAUSE, Draws(0, new_id, 0).back_offs(_QUEUE)[1:]):
            yield f"{node} sends {_QUEUE} waiting probes at {_listed(times)}"
        console.set_up_nodes(node)
        with jammed(console):  # for as long as four frames take at the least to use their tries
            console.write(node, burst(commands.probe(number + 1) for number in range(_QUEUE)))
            console.pause(0.018)
        console.pause(0.1)
        if (sent := len(console.heard(node, air.Probe))) < _QUEUE - 4:
            yield f"{node} gives up {_QUEUE - sent} of {_QUEUE} probes in 30 ms of noise"


@_promise(
    "fires given up too soon",
    "Each fire gets eight tries, however many those before it have used.",
)
def _fresh_tries(console: Console) -> Iterator[str]:
    """Noise meets one firing after another, each time for less than eight tries take."""
    node, period = console.node, 0.05
    require_extra(console, Extra.PRECISION)
    with lossless(console):
        console.set_up_nodes(node, period_us=round(period * 1e6))
        trial = console.mix(node)
        for _ in range(40):
            console.until_next(node, Firing, 2 * period)
            console.pause(period - console.rng.uniform(0.003, 0.006))
            with jammed(console, lead=0):
                console.pause(6 * _RETRY_PAUSE / 1e3)
        if lost := sum(not each.sent for each in console.firings(node, trial, 1, period)):
            yield f"{node} gives up {lost} fires in bursts of noise that last 4.2 ms"
