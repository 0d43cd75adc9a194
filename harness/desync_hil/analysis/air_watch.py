"""Notices from the trials' own logs that the air is no longer as it was surveyed.

It keeps cumulative sums. Each takes the losses or waits that a trial has had beyond what the
figures allow, and never falls below 0, so a calm evening cannot hide a bad hour. The logs come from
the firmware under test, so they only ever call for a new survey, and change no figure themselves.
"""

from collections import Counter, defaultdict

from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.timing import count_losses

# With these two, a sum of events that come at their expected rate seldom gets to the limit: about
# once in 200,000 tries.
_MARGIN, _LIMIT = 1.5, 16.0
_LEAST_RATE = 0.001  # for collisions, and for the error of a small figure


class AirWatch:
    def __init__(self) -> None:
        self._sums: defaultdict[tuple[str, int | None], float] = defaultdict(float)
        self._limit = _LIMIT

    @property
    def has_changed(self) -> bool:
        return any(total > self._limit for total in self._sums.values())

    def start_afresh(self, was_right: bool) -> None:
        """Clear the sums after a survey. If the logs called for that in vain, raise the limit, so
        that they cannot use up the night.
        """
        if self.has_changed and not was_right:
            self._limit *= 4
        self._sums.clear()

    def add(self, recording: Recording, air: RackAir, base: int) -> None:
        losses, nodes = count_losses(recording), list(recording.nodes)
        missed = {node: air.misfire + air.loss(node, base) for node in nodes}
        miscounted = {node: air.mean_loss(nodes, [node]) for node in nodes}
        for kind, events, tries, rates in (
            ("waits", losses.waits, losses.firings, dict.fromkeys(nodes, air.busy)),
            ("misfires", losses.misfires, losses.firings, missed),
            ("miscounts", losses.miscounts, losses.receptions, miscounted),
        ):
            seen = Counter(mote for mote, _ in events)
            allowed = {n: (_MARGIN * rates[n] + _LEAST_RATE) * tries[n] for n in nodes}
            for node in nodes:
                self._add(kind, node, seen[node] - allowed[node])
            self._add(kind, None, len(events) - sum(allowed.values()))
            expected = sum(rates[node] * tries[node] for node in nodes)
            self._add(f"fewer {kind}", None, expected / _MARGIN**2 - len(events))

    def _add(self, kind: str, mote: int | None, excess: float) -> None:
        self._sums[kind, mote] = max(0, self._sums[kind, mote] + excess)
