"""Direct talk with motes: any settings, any bytes, and every frame that comes back."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from desync_hil.analysis.moment import Moment
from desync_hil.checks.support.context import Context
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.imote2 import Defect, Inspection
from desync_hil.rack.capabilities import BreakableBoard, Capability, air_changed
from desync_hil.rack.mote import Mote
from desync_hil.testbed import ForwarderEndpoint, endpoint_of
from desync_hil.wire import air, commands, framing, messages, ticks
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import (
    Answer,
    CurrentSettings,
    Done,
    Firing,
    Heard,
    Hello,
    Message,
    Started,
    Status,
)
from desync_hil.wire.settings import Role, Settings

M = TypeVar("M", bound=Message)
A = TypeVar("A", bound=air.AirMessage)

ON_AIR_SECONDS = 0.03  # within which a frame that was asked for has been sent
DELAY_MS = 0.1  # by which a processor's own delays may put a timestamp off

_LINE_BYTES_PER_SECOND = 11_520
_PATIENCE_SECONDS = 2.0  # on top of what the motes should need: for USB and networks


class Unmet(Exception):
    """Something that the protocol requires did not come, so the exchange cannot go on."""


class NotTried(Exception):
    """This mote or this firmware does not allow the exchange."""


class Console:
    """An exchange's way to talk to the node under test, another node and the base station.

    It waits for events and not for fixed times, so a slow link only makes it slower.
    """

    def __init__(self, context: Context, turn: int, declared: Collection[Capability] = ()) -> None:
        """Choose the nodes under test by `turn`. Only the `declared` capabilities can be used."""
        self._declared = declared
        self.context = context
        self.network = context.network
        self.fleet = context.fleet
        self.rng = context.network.rng
        nodes = self.fleet.nodes()
        self.node, self.other = nodes[turn % len(nodes)], nodes[(turn + 1) % len(nodes)]
        self.base = self.fleet.base
        #: The chance that a frame between those three is lost, at most.
        self.loss = context.worst_loss([self.node.id, self.other.id])
        #: What each mote's line has carried since clear(), by the mote's id.
        self.frames: defaultdict[int, list[framing.Packet | framing.Ack]] = defaultdict(list)
        #: A complaint for each message of the wrong length. clear() leaves them.
        self.malformed: list[str] = []
        self._messages: defaultdict[int, list[Message]] = defaultdict(list)
        self._came: dict[tuple[int, Message], float] = {}  # in rack seconds, by mote and message
        self._decoders: defaultdict[int, framing.Decoder] = defaultdict(framing.Decoder)
        self._boots = {mote: mote.tally["boots"] for mote in self.fleet.usable}

    @contextlib.contextmanager
    def tampering(self) -> Iterator[BreakableBoard]:
        """Yield the board of the node under test, which may boot meanwhile, and mend it
        afterwards.
        """
        injector = self.fleet.capabilities.fault_injector
        assert Capability.FAULT_INJECTOR in self._declared
        assert injector
        board = injector.board(self.node.id)
        with self.node.excusing_boots():
            try:
                yield board
            finally:
                board.set_defects(Defect.NONE)
                self.reset(self.node)

    def jammed(self) -> contextlib.AbstractContextManager[None]:
        """Fill the channel with noise."""
        return self._air_changed(is_jammed=True)

    def lossless(self) -> contextlib.AbstractContextManager[None]:
        """Make the air perfect, for an exchange with so many frames that it would often
        lose one.
        """
        return self._air_changed(frame_loss=0, is_in_room=False)

    def _air_changed(self, **changes: Any) -> contextlib.AbstractContextManager[None]:
        control = self.fleet.capabilities.air_control
        assert Capability.AIR_CONTROL in self._declared
        assert control
        return air_changed(control, replace(control.air, **changes))

    def inspect(self, mote: Mote) -> Inspection:
        inspector = self.fleet.capabilities.inspector
        assert Capability.INSPECTOR in self._declared
        assert inspector
        return inspector.inspect(mote.id)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Collect what the motes send meanwhile. Raise Disturbance afterwards if one booted
        unasked.
        """
        self.fleet.lines.taps.append(self._take)
        try:
            yield
        finally:
            self.fleet.lines.taps.remove(self._take)
            self.fleet.lines.discard()
        booted = [mote for mote, boots in self._boots.items() if mote.tally["boots"] > boots]
        if booted:
            raise Disturbance(Symptom.REBOOTED, booted, "rebooted")

    def _take(self, mote: int, to_mote: bool, data: bytes) -> None:
        if to_mote:
            return
        for frame in self._decoders[mote].feed(data):
            self.frames[mote].append(frame)
            if not isinstance(frame, framing.Packet):
                continue
            message = messages.decode(frame)
            if message:
                self._messages[mote].append(message)
                self._came[mote, message] = self.fleet.seconds
            elif frame.type in messages.TYPES:
                length, kind = len(frame.payload), frame.type
                self.malformed.append(f"mote {mote} sent {length} bytes as a message {kind:02X}")

    def clear(self) -> None:
        self.frames.clear()
        self._messages.clear()
        self._came.clear()
        self.fleet.lines.discard()

    def damaged(self, mote: Mote) -> int:
        """How many stretches of this mote's bytes have been no frame, whatever clear() has done."""
        return self._decoders[mote.id].damaged

    def settings(self, mote: Mote, role: Role = Role.NODE, **fields: Any) -> Settings:
        return self.network.idle_settings(mote, role)._replace(**fields)

    def set_up(self, wanted: Mapping[Mote, Settings]) -> None:
        """Configure these motes and the base station, silence the others, and clear()."""
        for mote in wanted:
            mote.doubt_settings()
        self.network.configure(wanted)
        self.flush(self.base, *wanted)
        self.clear()

    def set_up_nodes(self, *motes: Mote, **fields: Any) -> None:
        self.set_up({mote: self.settings(mote, **fields) for mote in motes})

    def reset(self, mote: Mote) -> bool:
        """Restart a mote and wait until it answers, or return False if the rack has no means to."""
        mote.doubt_settings()
        if not self.fleet.reset(mote):
            return False
        self.flush(mote)
        self._boots[mote] = mote.tally["boots"]
        return True

    def flush(self, *motes: Mote) -> None:
        """Wait for all that these motes have sent so far: a line keeps its order."""
        self.network.command(dict.fromkeys(motes, commands.IDENTIFY))

    def do(self, mote: Mote, command: Command) -> None:
        """Have a mote carry out a valid command."""
        self.network.command({mote: command})

    def ask(self, orders: Mapping[Mote, Command]) -> dict[Mote, Answer]:
        """The answers to commands that may be refused."""
        for mote in orders:
            mote.doubt_settings()  # it may do what it should not
        if silent := self.fleet.lines.ask(orders):
            raise Disturbance(Symptom.NO_ANSWER, silent, f"no answer to {orders[silent[0]].name}")
        return {mote: mote.answer for mote in orders if mote.answer}

    def status(self, mote: Mote, command: Command) -> int:
        return status_of(self.ask({mote: command})[mote])

    def hello(self, mote: Mote) -> Hello:
        self.flush(mote)
        assert isinstance(mote.answer, Hello)
        return mote.answer

    def read_settings(self, *motes: Mote) -> dict[Mote, Settings | None]:
        answers = self.ask(dict.fromkeys(motes, commands.READ_SETTINGS))
        return {
            mote: answer.settings if isinstance(answer, CurrentSettings) else None
            for mote, answer in answers.items()
        }

    def write(self, mote: Mote, data: bytes) -> None:
        """Send bytes once, no faster than the line takes them."""
        for at in range(0, len(data), 256):
            chunk = data[at : at + 256]
            self.fleet.lines.write(mote, chunk)
            self.pause(len(chunk) / _LINE_BYTES_PER_SECOND)

    def pause(self, seconds: float) -> None:
        self.fleet.lines.listen(seconds)

    def wait(self, has_come: Callable[[], object], seconds: float, patient: bool = True) -> bool:
        """Wait for something that should take `seconds` at most. Returns whether it came."""
        until = self.fleet.backend.now() + (2 * seconds + _PATIENCE_SECONDS if patient else seconds)
        while not has_come():
            if self.fleet.backend.now() >= until:
                return False
            self.fleet.lines.discard()
            self.fleet.lines.next(min(until, self.fleet.backend.now() + 0.02 + seconds / 100))
        return True

    def until_next(self, mote: Mote, kind: type[Message], seconds: float) -> None:
        """Go on the moment that one more such message has come, or else after so long."""
        count = len(self.sent(mote, kind))
        self.fleet.lines.listen_until(lambda: len(self.sent(mote, kind)) > count, seconds)

    def log(self, mote: Mote) -> list[Message]:
        """Every message from this mote since clear(), answers included."""
        return self._messages[mote.id]

    def moment(self, mote: Mote, first: Message, last: Message, lead_seconds: float) -> Moment:
        """Return the time from `lead_seconds` before one message in this mote's log() to
        another.
        """
        return Moment(self._came[mote.id, first] - lead_seconds, self._came[mote.id, last], mote.id)

    def packets(self, mote: Mote) -> list[framing.Packet]:
        return [each for each in self.frames[mote.id] if isinstance(each, framing.Packet)]

    def sent(self, mote: Mote, kind: type[M], trial: int | None = None) -> list[M]:
        found = [each for each in self.log(mote) if isinstance(each, kind)]
        return [each for each in found if trial is None or each.trial == trial]

    def heard(self, mote: Mote, kind: type[A]) -> list[tuple[Heard, A]]:
        """The intact frames of one kind that this mote has passed on."""
        frames = [(each, air.decode(each.frame)) for each in self.sent(mote, Heard) if each.intact]
        return [(heard, frame) for heard, frame in frames if isinstance(frame, kind)]

    def sequence_numbers(self, mote: Mote) -> list[int]:
        """Return the sequence numbers of the frames that the base station has heard from a mote."""
        frames = [each.frame for each in self.sent(self.base, Heard) if each.intact]
        numbers = []
        for frame in frames:
            sent = air.decode(frame)
            if sent and sent.source == mote.id:
                numbers.append(frame[2])
        return numbers

    def expect(self, mote: Mote, kind: type[M], trial: int, count: int, seconds: float) -> list[M]:
        """Wait for `count` messages of a trial, which should take `seconds` at most, and return all
        that have come. Raise Unmet if there are too few.
        """
        if not self.wait(lambda: len(self.sent(mote, kind, trial)) >= count, seconds):
            got = len(self.sent(mote, kind, trial))
            raise Unmet(f"{mote} sent {got} `{kind.__name__.lower()}` messages, not {count}")
        return self.sent(mote, kind, trial)

    def firings(self, mote: Mote, trial: int, more: int, period: float) -> list[Firing]:
        """Wait for `more` firings of a trial, and return all that the mote has logged of it."""
        count = len(self.sent(mote, Firing, trial)) + more
        return self.expect(mote, Firing, trial, count, (more + 1) * period)

    def mix(self, mixer: Mote, *hearers: Mote, trial: int = 0, seed: int | None = None) -> int:
        """Start a trial, and return its number."""
        trial = trial or self.network.next_number()
        self.do(mixer, commands.mix(trial, self.rng.getrandbits(32) if seed is None else seed))
        for mote in (mixer, *hearers):
            self.expect(mote, Started, trial, 1, 0)
        return trial

    def stamps(self, mote: Mote, number: int) -> list[Heard]:
        """Each time that this mote has passed on the probe with this number."""
        return [heard for heard, probe in self.heard(mote, air.Probe) if probe.number == number]

    def probe(self, sender: Mote, *hearers: Mote, number: int = 0) -> list[Heard]:
        """Have a probe sent, and return it as each of the hearers passed it on."""
        number = number or self.network.next_number()
        self.do(sender, commands.probe(number))
        for mote in hearers:
            if not self.wait(partial(self.stamps, mote, number), 0):
                raise Unmet(f"{mote} did not pass on a probe that {sender} was told to send")
        return [self.stamps(mote, number)[0] for mote in hearers]


def milliseconds(start: int, end: int) -> float:
    return ticks.between(start, end) / ticks.TICKS_PER_SECOND * 1e3


def same_span(ours: float, theirs: float) -> bool:
    """Whether two motes, whose crystals differ, have timed the same milliseconds."""
    return abs(ours - theirs) <= DELAY_MS + ours * 2e-4


def stray_move(firings: list[Firing], period: float) -> float:
    """The first move, in ms, of a node that has no cause to move; 0 if it keeps its pace."""
    for first, second in pairwise(firings):
        off = milliseconds(first.own, second.own) - period * 1e3
        if abs(off) > DELAY_MS and second.sent and not (second.deferred and 0 < off < 10):
            return off
    return 0


def status_of(answer: Answer) -> int:
    return answer.status if isinstance(answer, Done) else Status.OK


def shows_frames(mote: Mote) -> bool:
    """Whether a mote's port shows its raw frames. A serial forwarder does the framing itself, and
    passes on neither acks nor bad frames.
    """
    port = mote.entry.port
    return port is None or not isinstance(endpoint_of(port), ForwarderEndpoint)


def require_frames(mote: Mote) -> None:
    if not shows_frames(mote):
        raise NotTried(f"a serial forwarder does the framing for {mote}")


def repeats_a_number(sequence: list[int]) -> bool:
    """Whether a TinyOS receiver would drop one of the frames with these sequence numbers."""
    return any(first == second for first, second in pairwise(sequence))
