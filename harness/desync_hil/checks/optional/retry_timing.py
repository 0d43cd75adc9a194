"""The part of `precision` that says how often a frame is tried, and when."""

import contextlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from statistics import median

from desync_hil.checks.optional.draws import JITTER_MS, TRIES, Draws
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import DELAY_MS, ON_AIR_SECONDS, Console, milliseconds
from desync_hil.checks.support.flood import burst
from desync_hil.rack.capabilities import Capability
from desync_hil.wire import air, commands
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Extra, Firing, Hello

CASES = Cases()

_QUEUE = 7
_RETRY_PAUSE_MS, _QUEUE_PAUSE_MS = 0.7, 1.4
_JAM_STEP_SECONDS, _JAM_STEPS = (
    0.4e-3,
    75,
)  # seconds, less than between two tries; and to beyond the last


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
    return min(late) > -JITTER_MS and median(late) < DELAY_MS


def _listed(times: list[float]) -> str:
    if not times:
        return "no time"
    return ", ".join(f"{each - times[0]:.2f}" for each in times) + " ms"


def _tries(
    console: Console, orders: list[Command], sent_at: Callable[[], int | None]
) -> list[float]:
    """When each try of the last frame comes, in ms: the channel is jammed for longer and longer."""
    node = console.node
    times: list[float] = []
    for step in range(-1, _JAM_STEPS * len(orders)):  # the first only fills the instruction cache
        console.set_up_nodes(node, period_us=10_000)
        with contextlib.ExitStack() as stack:
            if step > 0:
                stack.enter_context(console.jammed())
                console.pause(ON_AIR_SECONDS)
            console.write(node, burst([commands.IDENTIFY, *orders]))
            console.pause(max(step, 0) * _JAM_STEP_SECONDS)
        console.pause(0.03)
        if step < 0:
            continue
        time = sent_at()
        if time is not None:
            since = milliseconds(console.sent(node, Hello)[0].clock, time)
            if not times or since - times[-1] > _RETRY_PAUSE_MS / 2:
                times.append(since)
    return times


@CASES.add(
    "tries and queues that are not paced exactly",
    "A frame gets eight tries, with 700 µs before each new back-off. Seven probes can wait, and "
    "1.4 ms pass from one's try to the next one's back-off. `configure` seeds the generator, "
    "with the new id.",
    cites=["P2", "P4", "P5"],
    needs=[Extra.PRECISION, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _pace(console: Console) -> Iterator[str]:
    node, seed = console.node, console.rng.getrandbits(32)

    def fire() -> int | None:
        return next((f.own for f in console.sent(node, Firing) if f.number == 1 and f.sent), None)

    def probe() -> int | None:
        return next((each.sfd for each in console.stamps(node, 1)), None)

    def second_probe() -> int | None:
        """Return the SFD time of the second probe, but only if the first has been given up."""
        return None if probe() else next((each.sfd for each in console.stamps(node, 2)), None)

    # `own` comes before a back-off and an SFD after it, and a trial draws its phase first.
    in_trial = Draws(seed, node.id, 1).back_offs(TRIES)[1:]
    unseeded = Draws(0, node.id, 0).back_offs(TRIES)[1:]
    with console.tampering() as board, console.lossless():
        for what, order, sent_at, back_offs in (
            ("fire", commands.join(1, seed, 2), fire, in_trial),
            ("probe", commands.probe(1), probe, unseeded),
        ):
            times = _tries(console, [order], sent_at)
            if not _is_paced(times, _RETRY_PAUSE_MS, back_offs):
                yield f"{node} tries a {what} at {_listed(times)}"
        times = _tries(console, [commands.probe(1), commands.probe(2)], second_probe)
        if len(times) != TRIES:
            yield f"{node} tries a probe that has waited behind another at {_listed(times)}"
        new_id = console.rng.randrange(0xFFFF)
        console.set_up_nodes(node, id=new_id)
        board.hold_main_loop(0.02)
        console.write(node, burst(commands.probe(number + 1) for number in range(_QUEUE)))
        console.pause(0.1)
        sfds = [heard.sfd for heard, _ in console.heard(node, air.Probe)]
        times = [milliseconds(sfds[0], each) for each in sfds]
        if not _is_paced(times, _QUEUE_PAUSE_MS, Draws(0, new_id, 0).back_offs(_QUEUE)[1:]):
            yield f"{node} sends {_QUEUE} waiting probes at {_listed(times)}"
        console.set_up_nodes(node)
        with console.jammed():  # for as long as four frames take at the least to use their tries
            console.pause(ON_AIR_SECONDS)
            console.write(node, burst(commands.probe(number + 1) for number in range(_QUEUE)))
            console.pause(0.018)
        console.pause(0.1)
        sent = len(console.heard(node, air.Probe))
        if sent < _QUEUE - 4:
            yield f"{node} gives up {_QUEUE - sent} of {_QUEUE} probes in 30 ms of noise"


@CASES.add(
    "fires given up too soon",
    "Each fire gets eight tries, however many those before it have used.",
    cites=["P4"],
    needs=[Extra.PRECISION, Capability.AIR_CONTROL],
)
def _fresh_tries(console: Console) -> Iterator[str]:
    """Noise meets one firing after another, each time for less than eight tries take."""
    node, period = console.node, 0.05
    with console.lossless():
        console.set_up_nodes(node, period_us=round(period * 1e6))
        trial = console.mix(node)
        for _ in range(40):
            console.until_next(node, Firing, 2 * period)
            console.pause(period - console.rng.uniform(0.003, 0.006))
            with console.jammed():
                console.pause(6 * _RETRY_PAUSE_MS / 1e3)
        if lost := sum(not each.sent for each in console.firings(node, trial, 1, period)):
            yield f"{node} gives up {lost} fires in bursts of noise that last 4.2 ms"
