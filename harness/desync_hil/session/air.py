"""An emulated rack's air, for a test to spoil."""

from collections.abc import Callable
from numbers import Real

from desync_hil.errors import InputError
from desync_hil.rack.guests import IN_FLIGHT
from desync_hil.session.node import Node
from desync_hil.session.stage import Stage


class Air:
    """`rack.air`. Whatever a test does to it is undone when the test ends."""

    def __init__(self, stage: Stage) -> None:
        assert stage.fleet.emulated
        self._stage = stage
        self._backend = stage.fleet.emulated

    def cut(self, a: int | Node, b: int | Node, on: bool = True) -> None:
        """Put two motes out of each other's range or, with `on` False, back in."""
        ids = [mote.id if isinstance(mote, Node) else mote for mote in (a, b)]
        known = list(self._stage.fleet.motes)
        if ids[0] == ids[1] or any(id not in known for id in ids):
            raise InputError(f"cut() takes two of the motes {known}, not {a!r} and {b!r}")

        def apply(is_due: bool) -> None:
            for sender, receiver in (ids, ids[::-1]):
                self._backend.set_link(int(sender), int(receiver), not (on and is_due))

        self._set(frozenset(ids), apply)

    def set_frame_loss(self, chance: float) -> None:
        """The chance that a frame reaches nobody, in place of the testbed's."""
        if not isinstance(chance, Real) or not 0 <= chance <= 1:
            raise InputError(f"frame loss is a chance from 0 to 1, not {chance!r}")
        usual = self._stage.fleet.testbed.emulator.frame_loss
        self._set("loss", lambda is_due: self._backend.set_frame_loss(chance if is_due else usual))

    def jam(self, on: bool = True) -> None:
        """Fill the testbed's channel with noise, so that it is never clear, or stop that."""
        channel = self._stage.fleet.testbed.radio.channel
        self._set("jam", lambda is_due: self._backend.jam(channel, on and is_due))

    def _set(self, key: object, apply: Callable[[bool], None]) -> None:
        with self._stage.running():
            self._stage.air_changes[key] = apply
            apply(True)
            self._stage.fleet.lines.listen(IN_FLIGHT)
        self._stage.pass_over()
