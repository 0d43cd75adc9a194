"""Finding out whose fire is whose.

Nearly always each mote sends the id that it was flashed with, and all are in one TinyOS group. A
roll call shows that within a period or two. If it does not, the firmware may have set its own ids,
or a neighbour's network may use the same ones. Then each mote runs alone in turn, and is heard.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from desync_hil.errors import InputError
from desync_hil.model import Cell
from desync_hil.rack.events import names

#: For so long after a restart, firmware may still be booting.
BOOT_SECONDS = 2.0
_PERIODS_OF_A_CALL = 5


class Voice(NamedTuple):
    """Who a fire says that it is from."""

    group: int | None  # None if the frame is no active message
    id: int


class Roll(NamedTuple):
    """The motes by the id in their fires, and their group. With no group, any counts."""

    motes: dict[int, int]
    group: int | None = None

    @classmethod
    def as_flashed(cls, motes: Sequence[int]) -> "Roll":
        return cls({mote: mote for mote in motes})

    def mote_of(self, voice: Voice) -> int | None:
        return self.motes.get(voice.id) if self.group in (None, voice.group) else None


class Switches(NamedTuple):
    """The means to stop motes and to boot them. Both functions take the motes' ids."""

    stop: Callable[[Sequence[int]], bool]  # False if the rack has no means
    boot: Callable[[Sequence[int]], None]


class RollCall:
    def __init__(
        self, cell: Cell, motes: Sequence[int], hear: Callable[[float], list[Voice]]
    ) -> None:
        """Prepare a roll call. `hear` lets so many seconds pass, and gives each fire's voice."""
        self._cell, self._motes, self._hear = cell, motes, hear

    def take(self, switches: Switches | None, id_problem: str) -> Roll:
        """Find out which id each mote fires with, and raise InputError if two share one.

        Without `switches`, no node is restarted for that.
        """
        voices = self._listen(lambda heard: bool(self._whole_groups(heard)))
        groups = self._whole_groups(voices)
        if groups and len({voice.group for voice in voices if voice.id in self._motes}) > 1:
            voices |= self._listen(lambda heard: False)  # the other group may be whole too
            groups = self._whole_groups(voices)
        if len(groups) != 1 and voices and switches and switches.stop(self._motes):
            own = self._voices_alone(switches)
            if own:
                return self._roll_of(own, id_problem)
        counts = Counter(voice.group for voice in voices if voice.id in self._motes)
        likely = [group for group, count in counts.items() if count > len(self._motes) / 2]
        group = likely[0] if len(likely) == 1 else None
        return Roll.as_flashed(self._motes)._replace(group=group)

    def _whole_groups(self, voices: set[Voice]) -> list[int | None]:
        groups = {voice.group for voice in voices}
        return [each for each in groups if all(Voice(each, id) in voices for id in self._motes)]

    def _listen(self, is_enough: Callable[[set[Voice]], bool]) -> set[Voice]:
        period, voices = self._cell.period, set[Voice]()
        for _ in range(_PERIODS_OF_A_CALL + round(BOOT_SECONDS / period)):
            voices.update(self._hear(period))
            if is_enough(voices):
                break
        return voices

    def _voices_alone(self, switches: Switches) -> dict[int, Voice]:
        """Hear each of the stopped motes, and then start them all.

        A mote is left out if it is not heard, or if a new neighbour is heard with it.
        """
        self._hear(0)
        foreign, own = self._listen(lambda heard: False), dict[int, Voice]()
        for mote in self._motes:
            switches.boot([mote])
            new = self._listen(lambda heard: bool(heard - foreign)) - foreign
            if len(new) == 1:
                own[mote] = new.pop()
            switches.stop([mote])
            self._hear(0)
        switches.boot(self._motes)
        self._hear(BOOT_SECONDS + self._cell.period)
        return own

    def _roll_of(self, own: dict[int, Voice], id_problem: str) -> Roll:
        for voice in own.values():
            sharing = [mote for mote in own if own[mote].id == voice.id]
            if len(sharing) > 1:
                cure = id_problem or (
                    "The firmware sets its own ids, as TinyOS 1.x does from the low byte of the "
                    "board's. Have it keep the id that it is flashed with, or use other motes."
                )
                raise InputError(
                    f"{self._cell}: the fires of {names(sharing)} came with the same id, "
                    f"{voice.id}. {cure}"
                )
        unheard = [mote for mote in self._motes if mote not in own]
        motes = Roll.as_flashed(unheard).motes | {voice.id: mote for mote, voice in own.items()}
        groups = {voice.group for voice in own.values()}
        return Roll(motes, groups.pop() if len(groups) == 1 else None)
