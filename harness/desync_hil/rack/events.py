"""How the rack tells what it did, and to which motes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from desync_hil.rack.mote import Mote

NO_BAD_BOARDS = "An emulated rack has no bad boards or cables, so this is the firmware's fault."


class Event(NamedTuple):
    """A step that was taken for a mote: flash, retry, reset, power cycle, quarantine, …"""

    mote: int
    step: str
    detail: str


def names(motes: Iterable[Mote | int]) -> str:
    """`mote 3` or `motes 3, 5, 8`."""
    ids = [str(mote if isinstance(mote, int) else mote.id) for mote in motes]
    return f"mote{'s' * (len(ids) != 1)} {', '.join(ids)}"


def by_cause(problems: Mapping[Mote, str]) -> list[str]:
    """A line for each cause, with the motes that share it."""
    sharing = defaultdict(list)
    for mote, cause in problems.items():
        sharing[cause].append(mote)
    return [f"{names(motes)}: {cause}" for cause, motes in sharing.items()]
