"""A network between harness and motes changes how long a trial takes, and nothing it measures."""

import contextlib
import heapq
import itertools
import random
from collections import defaultdict

import pytest

from desync_hil import testbed
from desync_hil.analysis.setup import Setup
from desync_hil.experiment.network import Network
from desync_hil.experiment.trial import run_trial
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.emulated import EmulatedBackend
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet

MOTES = [{"id": 0, "role": "base"}, *({"id": id} for id in range(1, 5))]
TESTBED = testbed.Testbed(name="far", emulated=True, emulator={"frame_loss": 0}, motes=MOTES)


class Distant(EmulatedBackend):
    """Each chunk takes a random time in rack seconds, either way. As in TCP, none overtakes."""

    def __init__(self, shortest, longest):
        super().__init__(TESTBED, seed=1)
        self._range, self._rng = (shortest, longest), random.Random(1)
        self._under_way, self._order, self._latest = [], itertools.count(), defaultdict(float)

    def _send(self, mote, outward, data):
        due = max(self.now() + self._rng.uniform(*self._range), self._latest[mote, outward])
        self._latest[mote, outward] = due
        heapq.heappush(self._under_way, (due, next(self._order), mote, outward, data))

    def write(self, mote, data):
        self._send(mote, True, data)

    def read(self, until):
        for mote, data in super().read(min([until, *(each[0] for each in self._under_way[:1])])):
            self._send(mote, False, data)
        arrived = []
        while self._under_way and self._under_way[0][0] <= self.now():
            *_, mote, outward, data = heapq.heappop(self._under_way)
            if outward:
                super().write(mote, data)
            else:
                arrived.append((mote, data))
        return arrived


def trials(algorithm, shortest, longest):
    with contextlib.closing(Distant(shortest, longest)) as backend:
        fleet = Fleet(TESTBED, backend, shipped_image(), lambda event: None)
        bring_up(fleet)
        network, setup = Network(fleet), Setup(algorithm, 4, 0.75)
        network.trim_clocks()
        network.reseed("the same mixes, however many probes that took", renewed=False)
        return [run_trial(network, setup, {0.02: 60, 0.001: 120}) for _ in range(4)]


@pytest.mark.parametrize("algorithm", ["desync", "pco"])
@pytest.mark.parametrize("delays", [(0.02, 0.3), (0.3, 0.3)], ids=str)
def test_delay_and_jitter_change_no_count(algorithm, delays):
    near, far = trials(algorithm, 0, 0), trials(algorithm, *delays)
    for slow, quick in zip(far, near, strict=True):
        for late, prompt in zip(slow.samples, quick.samples, strict=True):
            # The base station's estimates are left out, as it hears a fire more or less at the end.
            assert (late.k, late.k_in_log, late.untrue) == (prompt.k, prompt.k_in_log, ())
            assert late.start == pytest.approx(prompt.start, abs=1e-5)
    counts = {k for trial in near for sample in trial.samples for k in sample.k}
    assert None not in counts
    assert len(counts) > 3
    assert all(slow.seconds > quick.seconds for slow, quick in zip(far, near, strict=True))
