"""Watching nodes for a long time after their trials, with no mix and no restart.

The fires are judged in parts and then forgotten, so that memory does not grow with the time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from desync_hil.analysis.audit import Audit, Watched, conduct_of
from desync_hil.analysis.moves import IN_FLIGHT
from desync_hil.experiment.air_reader import Fire, MixStep
from desync_hil.model import Cell, Noise

_PERIODS_OF_A_PART = 100
# A cycle is judged by the fires around it, so parts overlap by so many periods on each side.
_PERIODS_OF_OVERLAP = 4


@dataclass(frozen=True)
class Soak:
    """What a soak has shown. It ends before `asked` seconds only if the firmware has failed."""

    asked: float
    audit: Audit
    silent: tuple[int, ...] = ()  # the motes that stopped firing
    silent_since: float = 0.0  # in seconds of the soak, when the first of those was last heard

    @property
    def share(self) -> float:
        """How much of the time has been watched. It is 1 for a soak that has not begun."""
        return min(self.audit.seconds / self.asked, 1.0) or 1.0


class Soaking:
    """Runs one soak."""

    def __init__(
        self,
        cell: Cell,
        noise: Noise,
        motes: Sequence[int],
        read: Callable[[float], list[Fire | MixStep]],
        mixes_itself: bool,
    ) -> None:
        self._cell, self._noise, self._motes = cell, noise, motes
        self._read = read
        self._mixes_itself = mixes_itself
        self._fires: list[Fire] = []
        self._origin = self._began = self._since = 0.0
        self._judged = Audit()

    def run(
        self, soak: Soak, origin: float, patience: float, has_failed: Callable[[Soak], bool]
    ) -> Soak:
        """Watch from the time `origin` on. A node that is unheard for `patience` seconds
        is silent.
        """
        period = self._cell.period
        self._origin = self._began = origin
        self._since = origin + _PERIODS_OF_OVERLAP * period
        self._judged = soak.audit
        latest, seconds = dict.fromkeys(self._motes, origin), 0.0
        # At the end, a node that has missed its last fires has yet to show that it is alive.
        while min(latest.values()) - origin < soak.asked - 2 * period or seconds < soak.asked:
            step = min(max(soak.asked - seconds, period), _PERIODS_OF_A_PART * period)
            for sign in self._read(step):
                if isinstance(sign, Fire):
                    latest[sign.source] = sign.time
                self._take(sign)
            seconds = max(seconds + step, max(latest.values()) - origin)
            self._judge_part(origin + seconds - _PERIODS_OF_OVERLAP * period)
            soak = replace(soak, audit=replace(self._judged, seconds=round(seconds, 3)))
            silent = [mote for mote, at in latest.items() if origin + seconds - at > patience]
            if silent:
                since = round(min(latest.values()) - origin, 3)
                return replace(soak, silent=tuple(silent), silent_since=since)
            if has_failed(soak):
                break
        return soak

    def _take(self, sign: Fire | MixStep) -> None:
        if isinstance(sign, MixStep):
            self._judge_part(math.inf)
            self._fires, self._since = [], sign.time
            self._began = sign.time + IN_FLIGHT
        elif sign.time >= self._began:
            self._fires.append(sign)

    def _judge_part(self, until: float) -> None:
        if until <= self._since:
            return
        fires: dict[int, list[float]] = {mote: [] for mote in self._motes}
        for fire in self._fires:
            fires[fire.source].append(fire.time)
        watched = Watched(fires, self._began, self._origin, self._since, until)
        self._judged += Audit(0, conduct_of(self._cell, self._noise, watched, self._mixes_itself))
        self._since = until
        self._began = max(self._began, until - _PERIODS_OF_OVERLAP * self._cell.period)
        self._fires = [fire for fire in self._fires if fire.time >= self._began]
