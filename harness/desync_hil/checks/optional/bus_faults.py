"""The part of `vigilance` that holds when the radio's wiring fails once, at any moment."""

from collections.abc import Callable, Iterator
from functools import partial

from desync_hil.checks.optional import passing_on
from desync_hil.checks.support import sender
from desync_hil.checks.support.booting import boot
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import ON_AIR_SECONDS, Console
from desync_hil.imote2 import Defect
from desync_hil.rack.capabilities import BreakableBoard, Capability
from desync_hil.wire import air, commands
from desync_hil.wire.messages import Extra, Fault, Heard, Status
from desync_hil.wire.settings import Role

CASES = Cases()

_MOST_WORDS = 48
_RSSI_NOISE_DB = 5


def _words(console: Console, count: int) -> list[int]:
    """Return the numbers of so many SPI words from 1 up, or a sample if there are too many."""
    return sorted(console.rng.sample(range(1, count + 1), min(count, _MOST_WORDS)))


def _hang_at(board: BreakableBoard, word: int) -> None:
    """Have the SPI port hang at this word, counted from now."""
    board.set_defects(Defect.NONE, hung_word=board.spi_words + word)


def _hears(
    console: Console, board: BreakableBoard, spoil: Callable[[], object], length: int, when: str
) -> Iterator[str]:
    """Send four frames, and `spoil` the second. The node must pass on the other three."""
    frames = [bytes([n]) * size for n, size in enumerate((9, length, 9, 9), 1)]
    sfds = {}
    console.clear()
    for frame in frames:
        if frame is frames[1]:
            spoil()
        sfds[frame] = sender.send(console, console.base, frame).first_sfd
        console.flush(console.node)
        board.set_defects(Defect.NONE)
    yield from passing_on.judge(console, sfds, [frames[0], *frames[2:]], when)


@CASES.add(
    "failed set-ups of the radio not noticed",
    "If one SPI transfer fails while the radio is set up, the mote must give a fault bit at boot "
    "or status 5 for `configure`, unless it sets the radio up again.",
    cites=["H2"],
    needs=[
        Extra.VIGILANCE,
        Capability.FAULT_INJECTOR,
        Capability.AIR_CONTROL,
        Capability.INSPECTOR,
    ],
)
def _set_up(console: Console) -> Iterator[str]:
    node, base = console.node, console.base
    with console.tampering() as board, console.lossless():
        boot(console, board, "it is reset")
        for word in _words(console, board.spi_words):
            when = f"word {word} of its boot had hung the SPI port"
            board.set_defects(Defect.NONE, hung_word=word)
            faults = boot(console, board, when).faults
            board.set_defects(Defect.NONE)
            if not faults & (Fault.NO_RADIO | Fault.RADIO_CRYSTAL):
                console.set_up({node: console.settings(node, Role.BASE)})
                yield from _hears(console, board, lambda: None, 100, f"{when}, with no fault bit")
        boot(console, board, "it is reset")
        console.set_up_nodes(node)
        right, usual = console.settings(node), console.probe(node, base)[0].rssi
        other_channel = 12 if right.channel == 11 else 11
        other_power = 23 if right.power < 8 else 3
        away = right._replace(channel=other_channel, power=other_power)
        before = board.spi_words
        console.do(node, commands.configure(right))
        for word in _words(console, board.spi_words - before):
            console.network.apply({node: away})
            _hang_at(board, word)
            status = console.status(node, commands.configure(right))
            board.set_defects(Defect.NONE)
            if status == Status.NO_RADIO:
                continue
            is_tuned = console.inspect(node).listening_on == right.channel
            if not is_tuned or abs(console.probe(node, base)[0].rssi - usual) > _RSSI_NOISE_DB:
                yield f"{node} has its radio set wrongly when word {word} of `configure` has hung"


@CASES.add(
    "frames garbled or misdated by a mishap",
    "A frame may be lost if an SPI transfer fails while it is read, or if its SFD gave no "
    "interrupt. It must not be passed on garbled or with another's time, and no later one is lost.",
    cites=["H4"],
    needs=[Extra.VIGILANCE, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _receiving(console: Console) -> Iterator[str]:
    node = console.node
    with console.tampering() as board, console.lossless():
        console.set_up({node: console.settings(node, Role.BASE)})
        unseen = partial(board.set_defects, Defect.SFD_UNSEEN)
        yield from _hears(console, board, unseen, 13, "an SFD had given no interrupt")
        for length in (13, 30):
            before = board.spi_words
            sender.send(console, console.base, bytes(length))
            console.flush(node)
            for word in _words(console, board.spi_words - before):
                when = f"the SPI port hung at word {word} of a frame of {length} bytes"
                yield from _hears(console, board, partial(_hang_at, board, word), length, when)


@CASES.add(
    "frames spoilt by a failed transfer",
    "If an SPI transfer fails while a frame is loaded or started, that try has failed. The frame "
    "must be tried again, and nothing else may go on the air.",
    cites=["H3"],
    needs=[Extra.VIGILANCE, Capability.FAULT_INJECTOR, Capability.AIR_CONTROL],
)
def _sending(console: Console) -> Iterator[str]:
    node, base = console.node, console.base
    with console.tampering() as board, console.lossless():
        console.set_up_nodes(node)
        before = board.spi_words
        console.probe(node, base)
        for word in _words(console, board.spi_words - before):
            number = console.network.next_number()
            console.clear()
            _hang_at(board, word)
            console.do(node, commands.probe(number))
            console.wait(partial(console.stamps, node, number), 0)
            console.pause(ON_AIR_SECONDS)
            console.flush(node, base)
            heard = {
                air.decode(each.frame) if each.intact else None
                for each in console.sent(base, Heard)
            }
            if heard != {air.Probe(node.id, number)}:
                yield f"{node} does not send just its probe when the SPI port hangs at word {word}"
