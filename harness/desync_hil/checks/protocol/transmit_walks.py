"""Random sequences of `transmit` commands, held step by step to the protocol.

The frames that must arrive are probes, and the witness is a node. It passes on nothing else, so a
flood does not fill its serial line.
"""

import random

from desync_hil.checks.support import sender
from desync_hil.checks.support.console import ON_AIR_SECONDS, Console, Unmet
from desync_hil.checks.support.random_walk import NUMBERS
from desync_hil.wire import air, commands
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import Status, Transmitted
from desync_hil.wire.settings import Role

HINT = (
    "Each `transmit` must do what the protocol says, whichever came before it. One that is refused "
    "changes nothing, and the FCS is on again after a raw frame."
)
_STEPS = 10
_FOREVER = 0xFFFF  # frames
_LONGEST_GAP_US = 60_000_000


class _Walk:
    """Each public method takes one step with the mote under test, and raises Unmet if it errs."""

    def __init__(self, console: Console, rng: random.Random, steps_taken: list[str]) -> None:
        self._console, self._rng, self._mote = console, rng, console.node
        self._number = 0  # of the last order that was accepted
        self._count = 0  # of its frames
        self._fills_the_air = False
        self._steps_taken = steps_taken

    def send(self) -> None:
        console, rng, mark = self._console, self._rng, self._console.network.next_number()
        frame = sender.message(console, air.PROBE, mark.to_bytes(2))
        raw, count = rng.random() < 0.5, rng.choice((0, 2, 2))
        if raw:
            frame += air.fcs(frame)
        is_new = self._order(f"{count} frames", frame, count, 8_000, raw)
        console.pause(ON_AIR_SECONDS)
        console.flush(console.other)
        heard = len(console.stamps(console.other, mark))
        # The first of the two may follow a flood too closely for the witness.
        due = count if is_new else 0
        if not min(due, 1) <= heard <= due:
            raise Unmet(f"gets {heard} intact frames across, not {due},")

    def flood(self) -> None:
        raw, gap = self._rng.random() < 0.5, self._rng.choice((0, 0, _LONGEST_GAP_US))
        if self._order(f"a flood with gaps of {gap} µs", bytes(120), _FOREVER, gap, raw):
            self._fills_the_air = not gap
        self._console.pause(self._console.rng.uniform(0.008, 0.013))

    def refuse(self) -> None:
        number = self._rng.choice(NUMBERS)
        head = commands.transmit(number, b"")
        what, command, status = self._rng.choice(
            (
                (
                    "gap",
                    commands.transmit(number, b"", gap_us=_LONGEST_GAP_US + 1),
                    Status.BAD_VALUE,
                ),
                ("frame", head._replace(arguments=head.arguments + bytes(126)), Status.BAD_LENGTH),
            )
        )
        self._tell(f"number {number} with too long a {what}", command, status)
        self._expect_end(False)

    def listen(self) -> None:
        if not self._fills_the_air:
            self._steps_taken.append("another mote's probe")
            try:
                self._console.probe(self._console.other, self._mote)
            except Unmet:
                raise Unmet("passes on no frame") from None

    def configure(self) -> None:
        self._stop("configure", commands.configure(self._console.settings(self._mote, Role.BASE)))

    def set_clock(self) -> None:
        self._stop("set clock", commands.set_clock(self._rng.getrandbits(32)))

    def _stop(self, told: str, command: Command) -> None:
        self._tell(told, command)
        self._number, self._fills_the_air = 0, False
        self._console.pause(0.01)  # for a frame that was on its way
        self._expect_end(False)

    def _order(self, what: str, frame: bytes, count: int, gap: int, raw: bool) -> bool:
        """Give a `transmit` order and check its answer. Return whether its number was a new one."""
        number = self._rng.choice(NUMBERS)
        command = commands.transmit(number, frame, count=count, gap_us=gap, raw=raw)
        self._tell(f"number {number} for {what}{' (raw)' if raw else ''}", command)
        is_new = number != self._number
        if is_new:
            self._number, self._count, self._fills_the_air = number, count, False
        self._expect_end(self._count != _FOREVER)
        return is_new

    def _tell(self, told: str, command: Command, wanted: Status = Status.OK) -> None:
        self._steps_taken.append(told)
        status = self._console.status(self._mote, command)
        if status != wanted:
            raise Unmet(f"gives status {status}, not {wanted:d},")

    def _expect_end(self, is_due: bool) -> None:
        console = self._console
        if is_due:
            console.wait(lambda: console.sent(self._mote, Transmitted), ON_AIR_SECONDS)
        console.flush(self._mote)
        ends = console.sent(self._mote, Transmitted)
        found = " and ".join(
            sorted({f"{end.frames} frames of number {end.number}" for end in ends})
        )
        wanted = f"{self._count} frames of number {self._number}" if is_due else ""
        if found != wanted:
            raise Unmet(f"says that it sent {found or 'nothing'}, not {wanted or 'nothing'},")


_WEIGHTS = {
    _Walk.send: 5,
    _Walk.flood: 4,
    _Walk.refuse: 2,
    _Walk.listen: 2,
    _Walk.configure: 1,
    _Walk.set_clock: 1,
}


def walk(console: Console, rng: random.Random, steps_taken: list[str]) -> None:
    node, other = console.node, console.other
    console.set_up({node: console.settings(node, Role.BASE), other: console.settings(other)})
    console.network.apply({console.base: console.settings(console.base, Role.OFF)})
    steps = _Walk(console, rng, steps_taken)
    for step in rng.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=_STEPS):
        console.clear()
        step(steps)
