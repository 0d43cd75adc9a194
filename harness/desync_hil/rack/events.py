"""How the rack tells what it did, and to which motes."""

import enum
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from desync_hil.rack.mote import Mote

NO_BAD_BOARDS = "An emulated rack has no bad boards or cables, so this is the firmware's fault."


class Step(enum.StrEnum):
    """What was done for a mote, or befell it. The journal stores these values."""

    FLASH = "flash"
    RETRY = "retry"
    RESET = "reset"
    POWER_CYCLE = "power cycle"
    RECOVERED = "recovered"
    REBOOT = "reboot"
    WATCHDOG_RESET = "watchdog reset"
    QUARANTINE = "quarantine"
    REINSTATED = "reinstated"
    SPARE = "spare"
    NEW_BASE = "stand in"
    VOID = "void"  # of a trial, and not of one mote


class Event(NamedTuple):
    mote: int
    step: Step
    detail: str


class Problem(NamedTuple):
    """What is wrong with a mote, and what to check if its hardware may be the cause."""

    what: str
    hardware_cure: str = ""

    def __str__(self) -> str:
        return f"{self.what}; {self.hardware_cure}" if self.hardware_cure else self.what


def names(motes: Iterable[Mote | int]) -> str:
    """Name motes in a message, as in `mote 3` or `motes 3, 5, 8`."""
    ids = [str(mote if isinstance(mote, int) else mote.id) for mote in motes]
    return f"{'mote' if len(ids) == 1 else 'motes'} {', '.join(ids)}"


def by_cause(problems: Mapping[Mote, str]) -> list[str]:
    """A line for each cause, with the motes that share it."""
    sharing = defaultdict(list)
    for mote, cause in problems.items():
        sharing[cause].append(mote)
    return [f"{names(motes)}: {cause}" for cause, motes in sharing.items()]
