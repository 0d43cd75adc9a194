"""From a testbed file to its hardware."""

from desync_hil.errors import RackError
from desync_hil.rack.hardware import Hardware
from desync_hil.testbed import Testbed


def open_hardware(testbed: Testbed, *, emulate: bool, seed: int, wait: float = 0) -> Hardware:
    """`emulate` asks for a physical rack's twin; `wait` is how long to wait for its lock."""
    if emulate or testbed.emulated:
        from desync_hil.rack.emulated import EmulatedHardware

        return EmulatedHardware(testbed, seed)
    raise RackError(f"{testbed.name} is a physical rack; rehearse it with --testbed-emulate")
