"""Which of a cell's trials count together.

Only trials from one rack and one air can be pooled. A cell is judged by the pool that it was last
added to. Once it has its verdict it keeps that pool, whatever another rack adds by sharing trials.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from desync_hil.experiment.trial import Sample
from desync_hil.model import Noise
from desync_hil.results.records import Sampled


class _Origin(NamedTuple):
    rack: str
    noise: Noise


class Pools:
    def __init__(self) -> None:
        #: The samples that count for each cell.
        self.samples: defaultdict[Sampled, list[Sample]] = defaultdict(list)
        #: How many trials each cell has ever had, with those that no longer count.
        self.taken: Counter[Sampled] = Counter()
        self._pools: defaultdict[Sampled, dict[_Origin, list[Sample]]] = defaultdict(dict)
        self._counting: dict[Sampled, _Origin] = {}
        self._judged: set[Sampled] = set()
        self._last_added: dict[tuple[Sampled, object], _Origin] = {}  # by each writer

    def noise(self, subject: Sampled) -> Noise | None:
        """Return the noise in which the samples that count were taken, if there are any."""
        origin = self._counting.get(subject)
        return origin and origin.noise

    def is_open(self, subject: Sampled, rack: str, noise: Noise) -> bool:
        """Whether a trial from this rack and air would count together with those so far."""
        return self._counting.get(subject) in (None, (rack, noise))

    def add(
        self, subject: Sampled, sample: Sample, writer: object, rack: str, noise: Noise
    ) -> None:
        """Add a sample to its pool. `writer` stands for the session and process that took it."""
        origin = self._last_added[subject, writer] = _Origin(rack, noise)
        self._pools[subject].setdefault(origin, []).append(sample)
        self.taken[subject] += 1
        if subject not in self._judged:
            self._count(subject, origin)

    def judge(self, subject: Sampled, writer: object) -> None:
        self._judged.add(subject)
        origin = self._last_added.get((subject, writer))
        if origin in self._pools[subject]:
            self._count(subject, origin)

    def start_afresh(self, subject: Sampled, rack: str) -> None:
        """Drop a cell's trials from this rack, and let none of the others count for now.

        Another rack may be at work on the cell just now, so its trials are only set aside.
        """
        pools = self._pools[subject]
        self._pools[subject] = {origin: pools[origin] for origin in pools if origin.rack != rack}
        self._judged.discard(subject)
        self._counting.pop(subject, None)
        self.samples.pop(subject, None)

    def _count(self, subject: Sampled, origin: _Origin) -> None:
        self._counting[subject] = origin
        self.samples[subject] = self._pools[subject][origin]
