"""Promises of docs/protocol.md: short exchanges that go one way, unless a frame is lost."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from desync_hil.checks.support.console import ON_AIR, Console, Unmet, shows_frames
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.limits import counted, fails_too_often
from desync_hil.errors import FirmwareError
from desync_hil.experiment import transmitting
from desync_hil.experiment.measurement import Measurement, not_tried
from desync_hil.rack.mote import Mote

#: Gives a complaint for each thing that went against the promise.
Exchange = Callable[[Console], Iterable[str]]

# No exchange needs more frames than this to arrive, and each may also meet another or a bad line.
_FRAMES = 12
OTHER_LOSS = 0.005


class NotTried(Exception):
    """This rack or this firmware does not allow the exchange."""


class Promise(NamedTuple):
    name: str
    hint: str
    exchange: Exchange
    once: bool = False


class Promises(list[Promise]):
    def named(self, name: str, hint: str, once: bool = False) -> Callable[[Exchange], Exchange]:
        """Add an exchange. `name` is what its complaints are, and `hint` is the promise.

        One that no chance can spoil is tried only `once`, as a repeat could hide a rare fault.
        """

        def add(exchange: Exchange) -> Exchange:
            self.append(Promise(name, hint, exchange, once))
            return exchange

        return add

    def check(self, context: Context) -> Iterator[Measurement]:
        """Each promise is tried on the next node, from a random one on."""
        first = context.network.rng.randrange(64)
        for done, promise in enumerate(self):
            context.progress(f"{done} of {len(self)} exchanges")
            try:
                found = complaints(context, promise.exchange, first + done, promise.once)
                yield counted(promise.name, found, promise.hint)
            except NotTried as reason:
                yield not_tried(promise.name, reason)
            except FirmwareError as error:
                where = f"It happened while looking for {promise.name}. {promise.hint}"
                raise FirmwareError(f"{error}\n  {where}") from None


def with_a_sender(promises: Promises, context: Context) -> Iterator[Measurement]:
    """For an emulated rack's exchanges that need `transmit`, which the firmware may lack."""
    if context.fleet.emulated:
        context.attempt(lambda: transmitting.enable(context.network))
    yield from promises.check(context)


def require_frames(mote: Mote) -> None:
    if not shows_frames(mote):
        raise NotTried(f"a serial forwarder does the framing for {mote}")


@contextlib.contextmanager
def jammed(console: Console, lead: float = ON_AIR) -> Iterator[Callable[[], int]]:
    """Fill the channel with noise. Gives how many frames the node under test has sent into it.

    The first `lead` seconds of the noise pass first, and frames sent in them do not count.
    """
    if not (emulated := console.fleet.emulated):
        raise NotTried("only an emulator can fill a channel with noise")
    channel, node = console.fleet.testbed.radio.channel, console.node.id
    emulated.jam(channel)
    try:
        console.pause(lead)
        before = emulated.observations(node).frames_sent
        yield lambda: emulated.observations(node).frames_sent - before
    finally:
        emulated.jam(channel, on=False)


@contextlib.contextmanager
def lossless(console: Console) -> Iterator[None]:
    """For an exchange that needs more frames than _FRAMES."""
    if not (emulated := console.fleet.emulated):
        raise NotTried("only an emulator has a channel that loses nothing")
    emulated.set_frame_loss(0)
    try:
        yield
    finally:
        emulated.set_frame_loss(console.fleet.testbed.emulator.frame_loss)


def chance_spoilt(misfire: float) -> float:
    """Of a try with correct firmware, at most."""
    return min(0.9, 1 - (1 - min(misfire + OTHER_LOSS, 1)) ** _FRAMES)


def complaints(context: Context, exchange: Exchange, turn: int, once: bool = False) -> list[str]:
    """None if lost frames can explain the tries that went wrong, or else a typical one's."""
    tries: list[list[str]] = []

    def fails() -> bool:
        tries.append(context.attempt(partial(_try, context, exchange, turn)))
        return bool(tries[-1])

    if not (fails() if once else fails_too_often(fails, chance_spoilt(context.misfire))):
        return []
    first, *rest = typical(failures := [each for each in tries if each])
    share = f" (in {len(failures)} of {len(tries)} tries)" * (len(failures) < len(tries))
    return [first + share, *rest]


def typical(failures: list[list[str]]) -> list[str]:
    """The shortest of the tries that first went wrong in the commonest way.

    A try that a lost frame has cut short has few complaints, but they say nothing of the fault.
    """

    def way(failure: list[str]) -> str:
        return re.sub(r"[-+.\d]", "", failure[0])

    ways = Counter(map(way, failures))
    return min(failures, key=lambda each: (-ways[way(each)], len(each)))


def _try(context: Context, exchange: Exchange, turn: int) -> list[str]:
    console, found = Console(context, turn), []
    with console.listening():
        try:
            for complaint in exchange(console):
                found.append(complaint)
        except Unmet as unmet:
            found.append(str(unmet))
            console.flush(*console.fleet.usable)  # a dead line is not a broken promise
    return console.malformed[:1] + found
