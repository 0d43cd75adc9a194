"""What each command does to a trial, the first time and when it is repeated."""

from collections.abc import Callable, Iterator
from typing import Any

from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import (
    DELAY_MS,
    ON_AIR_SECONDS,
    Console,
    Unmet,
    milliseconds,
    stray_move,
)
from desync_hil.checks.support.flood import burst
from desync_hil.rack.mote import Mote
from desync_hil.wire import air, commands
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import CurrentSettings, Done, Firing, Heard, Started

_CASES = Cases()
check = _CASES.check

_PERIOD_SECONDS = 0.05
_BRISK: dict[str, Any] = {"period_us": 50_000}
_QUIET: dict[str, Any] = {"period_us": 60_000_000}  # so that hardly a fire gets in the way


def _count_frames(console: Console, command: Command) -> int:
    """How many mixes and probes the base station hears for this command."""

    def count() -> int:
        return len(console.heard(console.base, air.Mix) + console.heard(console.base, air.Probe))

    console.clear()
    console.do(console.node, command)
    console.wait(count, 0.25, patient=False)
    console.pause(ON_AIR_SECONDS)
    console.flush(console.base)
    return count()


@_CASES.add(
    "mixes and probes not sent exactly once",
    "The host repeats a command whose answer was lost, so a repeated mix or probe must not go out "
    "twice. One with a new number must, and `configure` forgets both numbers.",
    cites=["C2", "C7", "C9"],
)
def _repeats(console: Console) -> Iterator[str]:
    node = console.node
    console.set_up_nodes(node, **_QUIET)
    mix, probe = commands.mix(0x0101, 5), commands.probe(0x0101)
    configure = commands.configure(console.settings(node, **_QUIET))
    steps = (
        ("a mix", mix, 1),
        ("a probe with the mix's number", probe, 1),
        ("a repeated mix", mix, 0),
        ("a repeated probe", probe, 0),
        ("a configure", configure, 0),
        ("the same mix after a configure", mix, 1),
        ("the same probe after a configure", probe, 1),
        ("a mix whose trial differs in the high byte", commands.mix(0x0201, 5), 1),
        ("a probe whose number differs in the high byte", commands.probe(0x0201), 1),
        ("a configure", configure, 0),
        ("a mix for trial 1", commands.mix(1, 5), 1),
        ("probe number 1", commands.probe(1), 1),
    )
    for what, command, wanted in steps:
        count = _count_frames(console, command)
        if count != wanted:
            yield f"{node} sent {count} frames for {what}, not {wanted}"
        elif not wanted and console.sent(node, Started):
            yield f"{node} started again for {what}"


def _goes_on(console: Console) -> bool:
    """Whether the node still fires, or says that it is in a trial."""
    node = console.node
    console.flush(node)
    console.pause(ON_AIR_SECONDS)
    console.flush(console.base)
    console.clear()
    console.pause(3 * _PERIOD_SECONDS)
    in_trial = console.hello(node).trial
    console.flush(console.base)
    return bool(in_trial or console.sent(node, Firing) or console.heard(console.base, air.Fire))


def _sends_what_waited(console: Console, stop: Command) -> bool:
    """Whether the node sends its waiting probes after it is told to `stop`.

    It is given probes faster than they go out. One frame may be past stopping, but not two.
    """
    node = console.node
    orders = [*(commands.probe(console.network.next_number()) for _ in range(40)), stop]
    with node.excusing_losses():
        console.write(node, burst(orders))
        console.pause(ON_AIR_SECONDS)
        console.flush(node)
    kinds = [type(each) for each in console.log(node)]
    answers = [at for at, kind in enumerate(kinds) if kind in (Done, CurrentSettings)]
    return len(answers) == len(orders) and kinds[answers[-1] :].count(Heard) > 1


@_CASES.add(
    "trials not stopped",
    "`configure` and `set clock` stop any trial: the node fires no more, drops the frames that "
    "wait for the channel, and is in trial 0.",
    cites=["C5", "C11"],
)
def _stops(console: Console) -> Iterator[str]:
    node, other = console.node, console.other
    stoppers: dict[str, Callable[[], Command]] = {
        "configure": lambda: commands.configure(console.settings(node, **_BRISK)),
        # A little back, so that an alarm which is still set does come.
        "set clock": lambda: commands.set_clock(console.hello(node).clock),
    }
    for name, stopper in stoppers.items():
        console.set_up_nodes(node, **_BRISK)
        trial = console.mix(node)
        console.firings(node, trial, 2, _PERIOD_SECONDS)
        console.do(node, stopper())
        if _goes_on(console):
            yield f"{node} goes on after `{name}`"
    for name, stopper in stoppers.items():
        console.set_up_nodes(node, **_BRISK)
        if _sends_what_waited(console, stopper()):
            yield f"{node} sent probes that were waiting at `{name}`"
    for algorithm in range(2):  # nor do others' fires wake it
        console.set_up_nodes(node, other, algorithm=algorithm, **_BRISK)
        trial = console.mix(node, other)
        console.firings(node, trial, 2, _PERIOD_SECONDS)
        console.network.apply({node: console.settings(node, algorithm=algorithm, **_BRISK)})
        console.clear()
        console.firings(other, trial, 5, _PERIOD_SECONDS)
        console.flush(node)
        if console.sent(node, Firing):
            yield f"{node} fires again after `configure`, when it hears {other}"


def _keeps_pace(mote: Mote, firings: list[Firing], what: str) -> Iterator[str]:
    if off := stray_move(firings, _PERIOD_SECONDS):
        yield f"{what} moved a firing of {mote} by {off:+.1f} ms"


@_CASES.add(
    "trials upset by harmless commands",
    "A refused command changes nothing, and neither do `identify`, `read settings`, `resend`, a "
    "probe, or a mix or a join for the trial that is running. Each message names that trial.",
    cites=["C2", "C3", "C4", "M1"],
)
def _harmless(console: Console) -> Iterator[str]:
    node = console.node
    console.set_up_nodes(node, **_BRISK)
    trial = console.mix(node, seed=7)
    for command in (
        commands.IDENTIFY,
        commands.READ_SETTINGS,
        commands.RESEND,
        commands.probe(console.network.next_number()),
        commands.mix(trial, 7),
        commands.join(trial, 8, 3),
        commands.join(trial % 0xFFFF + 1, 8, 1),
        commands.configure(console.settings(node, alpha=0)),
        commands.set_clock(0)._replace(arguments=b"\0"),
    ):
        console.firings(node, trial, 1, _PERIOD_SECONDS)
        answer = console.ask({node: command})[node]
        if answer.trial != trial:
            raise Unmet(f"{node} answers `{command.name}` with trial {answer.trial}, not {trial}")
    firings = console.firings(node, trial, 2, _PERIOD_SECONDS)
    if len(console.sent(node, Started)) > 1 or firings[-1].number != len(firings):
        yield f"{node} started its trial again"
    yield from _keeps_pace(node, firings, "one of them")
    found = console.read_settings(node)[node]
    if found != console.settings(node, **_BRISK):
        yield f"{node} now has {found}"


@_CASES.add(
    "faults in joining",
    "`join` starts the trial at once, with firings that count from 1. A node that is firing "
    "keeps its phase. Any other seeds its generator as for a mix, and draws one within T.",
    cites=["C8", "M6"],
)
def _join(console: Console) -> Iterator[str]:
    node, phases = console.node, []

    def join(nodes: int, firings: int) -> tuple[int, Firing]:
        trial, before = console.network.next_number(), console.hello(node).clock
        console.do(node, commands.join(trial, console.rng.getrandbits(32), nodes))
        start = console.expect(node, Started, trial, 1, 0)[0].start
        took = milliseconds(before, start)
        if not 0 < took < milliseconds(before, console.hello(node).clock) + 2 + DELAY_MS:
            raise Unmet(f"{node} starts {took:.0f} ms after it was told to join")
        first = console.expect(node, Firing, trial, firings, firings * _PERIOD_SECONDS)[0]
        if len({each.start for each in console.sent(node, Started, trial)}) > 1:
            raise Unmet(f"{node} starts twice for one join")
        return start, first

    for _ in range(6):
        console.set_up_nodes(node, **_BRISK)
        start, first = join(2, 1)
        phases.append(milliseconds(start, first.own) / 1e3 / _PERIOD_SECONDS)
    if min(phases) < 0 or max(phases) > 1.1 or max(phases) - min(phases) < 0.1:
        yield f"{node} first fires {', '.join(f'{each:.2f}' for each in phases)} periods after"
    for _ in range(2):  # the first of each two joins is over before a firing
        console.do(node, commands.join(console.network.next_number(), 1, 10))
        number = join(10, 2)[1].number
        if number != 1:
            yield f"{node} calls its first firing after a join number {number}"
    yield from _keeps_pace(node, console.sent(node, Firing), "a join")


@_CASES.add(
    "phases that ignore the seed, the trial or the id",
    "A node seeds its generator from the seed, the trial and its own id, on a mix and on a join.",
    cites=["C8", "F4"],
)
def _seeds(console: Console) -> Iterator[str]:
    node, rng = console.node, console.rng

    def phase(by_mix: bool, seed: int, trial: int, id: int) -> float:
        console.set_up_nodes(node, id=id, period_us=100_000)
        console.do(node, commands.mix(trial, seed) if by_mix else commands.join(trial, seed, 2))
        start = console.expect(node, Started, trial, 1, 0)[0].start
        return milliseconds(start, console.expect(node, Firing, trial, 1, 0.1)[0].own)

    for by_mix in (True, False):
        values = {"seed": rng.getrandbits(32), "trial": rng.randint(1, 0xFFFF), "id": node.id}
        usual = phase(by_mix, **values)
        for name, limit in (("seed", 1 << 32), ("trial", 1 << 16), ("id", 0xFFFF)):
            if abs(phase(by_mix, **{**values, name: rng.randrange(1, limit)}) - usual) < DELAY_MS:
                yield f"{node} draws the same phase for another {name}"
