"""Random sequences of commands, held step by step to the state that the protocol gives."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.protocol import transmit_walks
from desync_hil.checks.support.console import (
    ON_AIR_SECONDS,
    Console,
    Unmet,
    repeats_a_number,
    stray_move,
)
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.optional_parts import if_it_transmits
from desync_hil.checks.support.random_walk import NUMBERS, wrong_steps
from desync_hil.wire import commands, ticks
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Firing, Started, Status
from desync_hil.wire.settings import Role, Settings

_STEPS = 12
_KINDS = {"mix": 3, "join": 7, "probe": 4, "hear": 2, "wait": 3, "configure": 1, "set clock": 1}
_PERIODS_US = (50_000, 60_000_000)
_HINT = "Each command must do what the protocol says, whichever came before it."


class Step(NamedTuple):
    told: str
    command: Command | None = None
    status: Status = Status.OK
    starts: bool = False  # whether the node sends `started`
    probes: bool = False  # and passes on a probe of its own
    keeps_phase: bool = True
    is_heard: bool = False  # the command goes to the other node
    takes: float = ON_AIR_SECONDS  # seconds


_PAUSE = Step("a pause", takes=2 * ON_AIR_SECONDS)


@dataclass
class State:
    """The state that a node should be in. Each method changes it as the protocol says, and returns
    the step that does the same to a mote.
    """

    settings: Settings
    trial: int = 0
    last_mix: int = 0  # that it sent
    last_mix_sent_or_heard: int = 0
    last_probe: int = 0

    def configure(self, role: Role) -> Step:
        self.settings = self.settings._replace(role=role)
        return self._stop(f"configure as role {role:d}", commands.configure(self.settings))

    def set_clock(self, reading: int) -> Step:
        return self._stop(f"set clock {reading:#x}", commands.set_clock(reading))

    def _stop(self, told: str, command: Command) -> Step:
        self.trial = self.last_mix = self.last_mix_sent_or_heard = self.last_probe = 0
        return Step(told, command, keeps_phase=False)

    def mix(self, trial: int, seed: int) -> Step:
        if (trial == self.last_mix) != (trial == self.last_mix_sent_or_heard):
            return _PAUSE  # firmware may take "its last mix" either way
        step = self._for_nodes(f"mix {trial}", commands.mix(trial, seed))
        if step.status or trial == self.last_mix:
            return step
        self.trial = self.last_mix = self.last_mix_sent_or_heard = trial
        return step._replace(starts=True, keeps_phase=False)

    def hear(self, trial: int, seed: int) -> Step:
        step = Step(f"another node's mix {trial}", commands.mix(trial, seed), is_heard=True)
        if self.settings.role != Role.NODE:
            return step
        self.trial = self.last_mix_sent_or_heard = trial
        return step._replace(starts=True, keeps_phase=False)

    def join(self, trial: int, seed: int, nodes: int) -> Step:
        step = self._for_nodes(f"join {trial}", commands.join(trial, seed, nodes))
        if step.status or trial == self.trial:
            return step
        self.trial, self.settings = trial, self.settings._replace(nodes=nodes)
        return step._replace(starts=True, takes=0)

    def probe(self, number: int) -> Step:
        step = self._for_nodes(f"probe {number}", commands.probe(number))
        if step.status or number == self.last_probe:
            return step
        self.last_probe = number
        return step._replace(probes=True)

    def _for_nodes(self, told: str, command: Command) -> Step:
        is_node = self.settings.role == Role.NODE
        return Step(told, command, Status.OK if is_node else Status.WRONG_ROLE)


def check(context: Context) -> Iterator[Measurement]:
    yield from wrong_steps(
        context, _walk, "wrong steps in random walks", _HINT, ["C5", "C7", "C8", "C9", "C11"]
    )
    name = "wrong steps in random walks with `transmit`"
    walks = wrong_steps(context, transmit_walks.walk, name, transmit_walks.HINT, ["T3", "T4", "T5"])
    yield from if_it_transmits(context, name, walks)


def _near_a_wrap(rng: random.Random) -> int:
    return rng.choice((ticks.WRAP, ticks.WRAP // 2)) - rng.randint(1, ticks.TICKS_PER_SECOND)


def _draw(rng: random.Random, state: State, seed: int) -> Step:
    (kind,) = rng.choices(list(_KINDS), list(_KINDS.values()))
    number = rng.choice(NUMBERS)
    match kind:
        case "mix":
            return state.mix(number, seed)
        case "hear":
            return state.hear(number, seed)
        case "join":
            return state.join(number, seed, rng.randint(2, 10))
        case "probe":
            return state.probe(number)
        case "configure":
            return state.configure(rng.choice((Role.NODE, Role.NODE, Role.BASE, Role.OFF)))
        case "set clock":
            return state.set_clock(_near_a_wrap(rng))
    return _PAUSE


def _walk(console: Console, rng: random.Random, steps_taken: list[str]) -> None:
    """Take random steps with a node whose coupling is too weak to move a firing."""
    node, other = console.node, console.other
    period_us = rng.choice(_PERIODS_US)
    state = State(console.settings(node, algorithm=rng.randrange(2), period_us=period_us, alpha=1))
    quiet = console.settings(other, period_us=max(_PERIODS_US))
    console.set_up({node: state.settings, other: quiet})
    firings: list[Firing] = []  # since the phase was last drawn
    sequence: list[int] = []  # the numbers of the node's frames
    for count in range(_STEPS + 1):
        fresh = console.rng.getrandbits(32)  # or two frames that met once would meet on every try
        step = _draw(rng, state, fresh) if count else state.set_clock(_near_a_wrap(rng))
        steps_taken.append(step.told)
        if step.is_heard:
            console.network.apply({other: quiet})  # so that it forgets its last mix
        _take(console, step, state)
        firings = [*firings, *console.sent(node, Firing)] if step.keeps_phase else []
        if off := stray_move(firings, period_us / 1e6):
            raise Unmet(f"moves a firing by {off:+.1f} ms")
        sequence += console.sequence_numbers(node)
        if repeats_a_number(sequence):
            raise Unmet("gives two frames in a row one sequence number")
        console.clear()


def _take(console: Console, step: Step, state: State) -> None:
    node = console.node
    mote = console.other if step.is_heard else node
    if step.command:
        status = console.status(mote, step.command)
        if status != step.status:
            raise Unmet(f"gives status {status}, not {step.status:d},")
    console.pause(step.takes)
    trial, settings = console.hello(node).trial, console.read_settings(node)[node]
    if bool(console.sent(node, Started)) != step.starts:
        raise Unmet("does not start" if step.starts else "starts again")
    probes = sum(len(console.stamps(node, number)) for number in set(NUMBERS))
    if probes != step.probes:
        raise Unmet(
            f"has sent {probes} probes within {ON_AIR_SECONDS * 1e3:g} ms, not {step.probes:d},"
        )
    if trial != state.trial:
        raise Unmet(f"is in trial {trial}, not {state.trial},")
    if settings != state.settings:
        raise Unmet(f"has {settings}")
