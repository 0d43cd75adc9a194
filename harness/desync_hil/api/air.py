"""An emulated rack's air, for a test to spoil."""

from collections.abc import Callable
from dataclasses import replace

from desync_hil.api import arguments
from desync_hil.api.node import Node
from desync_hil.errors import InputError
from desync_hil.experiment.scenario import is_whole
from desync_hil.model.cell import checked
from desync_hil.rack.capabilities import AirConditions
from desync_hil.rack.user_images import IN_FLIGHT_SECONDS
from desync_hil.runner.lease import Lease


class Air:
    """`rack.air`. Whatever a test does to it is undone when the test ends."""

    def __init__(self, lease: Lease) -> None:
        assert lease.fleet.capabilities.air_control
        self._lease = lease
        self._control = lease.fleet.capabilities.air_control

    def cut(self, a: int | Node, b: int | Node, on: bool = True) -> None:
        """Put two motes out of each other's range or, with `on` False, back in."""
        ids = [mote.id if isinstance(mote, Node) else mote for mote in (a, b)]
        known = list(self._lease.fleet.motes)
        if not all(is_whole(id) and id in known for id in ids) or ids[0] == ids[1]:
            raise InputError(f"cut() takes two of the motes {known}, not {a!r} and {b!r}")
        on = arguments.switch(on, "after the motes, cut()")
        first, second = map(int, ids)
        links = {(first, second), (second, first)}
        self._change(lambda air: replace(air, cut=air.cut | links if on else air.cut - links))

    def set_frame_loss(self, chance: float) -> None:
        """Set the chance that a frame reaches nobody, in place of the testbed's."""
        chance = checked("frame loss", chance, "a chance from 0 to 1", lambda x: 0 <= x <= 1)
        self._change(lambda air: replace(air, frame_loss=chance))

    def jam(self, on: bool = True) -> None:
        """Fill the testbed's channel with noise, so that it is never clear, or stop that."""
        on = arguments.switch(on, "jam()")
        self._change(lambda air: replace(air, is_jammed=on))

    def _change(self, change: Callable[[AirConditions], AirConditions]) -> None:
        with self._lease.running():
            self._lease.has_changed_air = True
            self._control.set_air(change(self._control.air))
            self._lease.fleet.lines.listen(IN_FLIGHT_SECONDS)
        self._lease.pass_over()
