"""From a testbed file to its hardware."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from desync_hil.errors import RackError
from desync_hil.rack.backend import Backend
from desync_hil.rack.capabilities import Capability, trust_in
from desync_hil.testbed import Testbed

if TYPE_CHECKING:
    from desync_hil.emulator.gdb import GdbServer


def offered_by(testbed: Testbed, emulate: bool) -> frozenset[Capability]:
    """What open_backend() will declare, for planning a run before the rack is opened."""
    if trust_in(testbed, emulate).has_sound_boards:
        return frozenset(Capability)
    return frozenset()


def open_backend(
    testbed: Testbed,
    *,
    emulate: bool,
    seed: int,
    wait: float = 0,
    gdb: "GdbServer | None" = None,
    session: int = 1,
    results: Path | None = None,
) -> Backend:
    """Open a testbed's rack, or with `emulate` its twin. Wait up to `wait` seconds for its lock."""
    if emulate or testbed.emulated:
        from desync_hil.rack.emulated import EmulatedBackend

        return EmulatedBackend(testbed, seed, gdb, session)
    if sys.platform != "linux":
        raise RackError(f"{testbed.name} needs a Linux host; rehearse it with --testbed-emulate")
    from desync_hil.rack.physical.backend import PhysicalBackend

    return PhysicalBackend(testbed, wait, results=results)
