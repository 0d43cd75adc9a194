"""The extra `backlog`: nothing is lost while the main loop is held up."""

from collections.abc import Iterator

from desync_hil.checks.optional import passing_on
from desync_hil.checks.support import sender
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import DELAY_MS, Console
from desync_hil.checks.support.flood import burst
from desync_hil.rack.capabilities import BreakableBoard, Capability
from desync_hil.wire import commands, ticks
from desync_hil.wire.messages import CurrentSettings, Extra, Firing
from desync_hil.wire.settings import Role

CASES = Cases()

_FIFO_BYTES, _OVERHEAD_BYTES = 128, 3  # a frame also brings its length, RSSI and quality
_MOST_KEPT = 8  # frames


@CASES.add(
    "interrupts masked for long by the main loop",
    "Outside handlers, interrupts are masked for 0.1 ms at most, or an SFD time can be that late. "
    "Look for a path that masks them and does not allow them again.",
    cites=["E5"],
    needs=[Extra.BACKLOG, Capability.FAULT_INJECTOR, Capability.INSPECTOR],
)
def _prompt(console: Console) -> Iterator[str]:
    node, base = console.node, console.base
    with console.tampering() as board:
        console.set_up({node: console.settings(node, Role.BASE)})
        sender.send(console, base, bytes(125))
        board.hold_main_loop(0.03)  # so that one round of it has much to do
        console.write(node, burst([commands.transmit(1, b"\1"), *[commands.READ_SETTINGS] * 6]))
        console.pause(0.1)
        console.set_up_nodes(node, console.other, period_us=10_000, thresholds=(49_999,) * 4)
        console.firings(node, console.mix(node), 20, 0.01)
        masked = console.inspect(node).longest_masked
        if masked and masked.seconds * 1e3 > DELAY_MS:
            yield f"{node} kept interrupts masked for {masked.seconds * 1e3:.2f} ms"


def _pile_up(
    console: Console, board: BreakableBoard, frames: list[bytes], early: bool
) -> dict[bytes, int]:
    """Send frames while the node's main loop is held up, and return each one's SFD time.

    With `early`, the main loop goes on during the last frame.
    """
    sfds = {}
    board.hold_main_loop(0.9)
    for frame in frames:
        number = sender.begin(console, console.base, frame)
        if early and frame is frames[-1]:
            board.hold_main_loop(0)
        sfds[frame] = sender.finish(console, console.base, number, 0).first_sfd
    board.hold_main_loop(0)
    console.pause(0.03)
    return sfds


def _catches_up(
    console: Console, board: BreakableBoard, lengths: list[int], early: bool
) -> Iterator[str]:
    """Let frames of these lengths pile up in the node's radio, and judge what it passes on.

    One frame before them sets the clocks side by side, and two after them must be heard.
    """
    first, *frames = [bytes([n]) * length for n, length in enumerate([9, *lengths, 9, 9], 1)]
    console.clear()
    sfds = _pile_up(console, board, [first], early=False)
    sfds |= _pile_up(console, board, frames[:-2], early)
    sfds |= _pile_up(console, board, frames[-2:], early=False)
    fit = (
        len(lengths) <= _MOST_KEPT and sum(lengths) + _OVERHEAD_BYTES * len(lengths) <= _FIFO_BYTES
    )
    due = list(sfds) if fit else [first, *frames[-2:]]
    what = f"{len(lengths)} frames of {sum(lengths)} bytes in all had waited"
    yield from passing_on.judge(console, sfds, due, what)


@CASES.add(
    "frames lost or misdated in a backlog",
    "While the main loop is held up, up to eight frames may wait in the radio's FIFO. Each keeps "
    "its own SFD time. An overflow loses frames, but no later one.",
    cites=["E5"],
    needs=[Extra.BACKLOG, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _backlog(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board, console.lossless():
        console.set_up({node: console.settings(node, Role.BASE)})
        fitting = [13, 14], [13] * _MOST_KEPT, [1, 0, 2, 3]
        for lengths in (*fitting, [1] * 30, [20] * 8, [125, 1], [2] * 40):
            yield from _catches_up(console, board, lengths, early=False)
        for lengths in ([13, 100], [8, 9, 100]):
            yield from _catches_up(console, board, lengths, early=True)


@CASES.add(
    "fires counted late in a backlog",
    "A fire that waits in the radio's FIFO is earlier than the node's own. Read the FIFO before "
    "sending.",
    cites=["E5"],
    needs=[Extra.BACKLOG, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _fire_waits(console: Console) -> Iterator[str]:
    node, base, period = console.node, console.base, 0.1
    with console.tampering() as board, console.lossless():
        console.set_up_nodes(node, period_us=round(period * 1e6), alpha=1)
        trial = console.mix(node)
        console.firings(node, trial, 1, period)
        board.hold_main_loop(1.5 * period)
        sender.send(console, base, sender.fire(console, trial))
        if not console.firings(node, trial, 1, 2 * period)[1].fires_heard:
            yield f"{node} fired before it had read a fire that was waiting"


@CASES.add(
    "commands lost in a backlog",
    "While the main loop is held up, 128 bytes may arrive on the serial line, and none is lost.",
    cites=["E5"],
    needs=[Extra.BACKLOG, Capability.FAULT_INJECTOR],
)
def _waiting_commands(console: Console) -> Iterator[str]:
    node, tokens = console.node, list(range(1, 9))
    with console.tampering() as board:
        console.set_up({node: console.settings(node, Role.OFF)})
        board.hold_main_loop(0.05)
        console.write(node, burst([commands.READ_SETTINGS] * len(tokens)))
        console.pause(0.15)
        found = [each.token for each in console.sent(node, CurrentSettings)]
        if found != tokens:
            yield f"{node} answered {len(found)} of {len(tokens)} commands"


@CASES.add(
    "trials started by a mix that was stopped",
    "A node's own mix may be on its way out when `configure` or `set clock` comes. Its SFD is then "
    "served after the command, and must start no trial.",
    cites=["E5"],
    needs=[Extra.BACKLOG, Capability.FAULT_INJECTOR],
)
def _stopped_mix(console: Console) -> Iterator[str]:
    """A probe goes first, so that the mix goes out at about the time when the command arrives."""
    node = console.node
    with console.tampering() as board:
        console.set_up_nodes(node)
        for stop in (commands.set_clock(1), commands.configure(console.settings(node))) * 60:
            number = console.network.next_number()
            board.hold_main_loop(0.004)
            console.write(node, burst([commands.probe(number), commands.mix(number, 1)]))
            console.pause(console.rng.uniform(0, 0.003))
            console.do(node, stop)
            console.pause(0.005)
            if console.hello(node).trial:
                yield f"{node} is in a trial just after `{stop.name}`"
                return


@CASES.add(
    "alarms lost in a hold-up across the wrap",
    "After a hold-up, several things can be overdue, and the clock may have wrapped since they "
    "were due. Compare an alarm's time with the counter through their signed difference.",
    cites=["E5"],
    needs=[Extra.BACKLOG, Capability.FAULT_INJECTOR],
)
def _overdue(console: Console) -> Iterator[str]:
    """The main loop stops before the wrap, with a fire and probes waiting, and goes on after it."""
    node, period = console.node, 0.01
    with console.tampering() as board:
        for wrap in (ticks.WRAP, ticks.WRAP // 2) * 3:
            console.set_up_nodes(node, period_us=round(period * 1e6))
            console.do(node, commands.set_clock(wrap - ticks.TICKS_PER_SECOND // 5))
            console.mix(node)
            board.hold_main_loop(0.006)
            console.write(node, burst(map(commands.probe, (1, 2, 3))))
            console.pause(console.rng.uniform(0.002, 0.003))
            board.hold_main_loop(0.3)
            console.pause(0.3)
            console.clear()
            if not console.wait(lambda: len(console.sent(node, Firing)) > 4, 5 * period):
                yield f"{node} stops firing when its clock passes {wrap:#x} during a hold-up"
                return
