"""From a testbed file to its hardware."""

import sys

from desync_hil.errors import RackError
from desync_hil.rack.hardware import Hardware
from desync_hil.testbed import Testbed


def open_hardware(testbed: Testbed, *, emulate: bool, seed: int, wait: float = 0) -> Hardware:
    """`emulate` asks for a physical rack's twin; `wait` is how long to wait for its lock."""
    if emulate or testbed.emulated:
        from desync_hil.rack.emulated import EmulatedHardware

        return EmulatedHardware(testbed, seed)
    if sys.platform != "linux":
        raise RackError(f"{testbed.name} needs a Linux host; rehearse it with --testbed-emulate")
    from desync_hil.rack.physical.hardware import PhysicalHardware

    return PhysicalHardware(testbed, wait)
