"""Judging from timestamps alone, on a simulated air that shares no code with the model."""

import random
from typing import NamedTuple

import numpy as np
import pytest

from desync_hil.analysis.convergence import AirCount
from desync_hil.errors import FirmwareError, InputError
from desync_hil.experiment.observation import AirTrials, Observation
from desync_hil.experiment.result import Result, is_decided
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.model.starts import CERTAIN, odds_of_repeats

CELL = Cell("desync", 8, 0.75, 0.02)


class Frame(NamedTuple):
    time: float
    source: int
    type: int = 9


class Air:
    """Nodes 1 to W. A fire is lost to all, or to the listener alone, with 0.4% each."""

    def __init__(self, cell, seed=0, **faults):
        self.cell, self.rng, self.now = cell, random.Random(seed), 0.0
        self.alpha, self.period = faults.get("alpha", cell.alpha), faults.get("period", 1.0)
        self.back_off, self.mute = faults.get("back_off", 0.0012), faults.get("mute")
        self.mix()

    def phase(self, node):
        return self.rng.random()

    def mix(self):
        nodes = range(1, self.cell.nodes + 1)
        self.due = {node: self.now + self.phase(node) * self.period for node in nodes}
        self.last, self.waiting = {}, {}

    def listen(self, seconds):
        frames, self.now = [], self.now + seconds
        while (own := min(self.due.values())) < self.now:
            node = min(self.due, key=self.due.get)
            self.due[node] = own + self.period
            if node in self.last:
                self.waiting[node] = own, self.last[node]
            if node != self.mute and self.rng.random() > 0.004:
                heard = own + (self.rng.random() - 0.5) * self.back_off
                for other in self.due.keys() - {node}:
                    self.hear(other, heard)
                if self.rng.random() > 0.004:
                    frames.append(Frame(heard, node))
        return sorted(frames)

    def hear(self, node, time):
        self.last[node], slot = time, self.period / self.cell.nodes
        if self.cell.algorithm == "pco":
            self.due[node] += self.alpha * max(0, time + slot - self.due[node])
        elif node in self.waiting:
            own, prev = self.waiting.pop(node)
            self.due[node] = own + self.period + self.alpha * ((prev + time) / 2 - own)


def observer(air, noise=None, fire_type=9, mix=None, voids=None):
    subject = Observation(air.cell, noise or AirNoise(), fire_type, ("image",), "test")
    void = ([] if voids is None else voids).append
    return AirTrials(
        subject, subject.noise, [*air.due], mix or air.mix, air.listen, void, random.Random(1)
    )


def observe(air, **options):
    watching, samples = observer(air, **options), ()
    while True:
        samples += watching.trial().samples
        result = Result(air.cell, "reference", watching.subject.noise, samples)
        if is_decided(result, None):
            return result


def test_the_air_takes_longer_to_look_settled_than_the_nodes():
    cell = Cell("desync", 8, 0.75, 0.001)
    assert forecast(cell, AirNoise()).mean == pytest.approx(35, abs=1)
    assert forecast(cell, Noise()).mean == pytest.approx(27, abs=1)


@pytest.mark.parametrize(
    "cell", [Cell("desync", 4, 0.75, 0.001), Cell("pco", 4, 0.35, 0.02)], ids=str
)
def test_counting_from_timestamps_agrees_with_the_model_of_it(cell):
    watching, expected = observer(Air(cell)), forecast(cell, AirNoise())
    k = np.array([watching.trial().samples[0].k for _ in range(250)])
    assert k.mean() == pytest.approx(expected.mean, abs=0.2 * expected.sd)
    assert k.std() == pytest.approx(expected.sd, rel=0.2)


@pytest.mark.parametrize(
    ("lost", "k"),
    [
        (None, [2, 1, 1]),
        ((0, 2), [2, 2, 2]),  # a first fire
        ((4, 1), [6, 6, 1]),  # it spoils the next node's gap too
    ],
)
def test_a_lost_fire_counts_as_a_firing_that_was_not_good(lost, k):
    count = AirCount(Cell("desync", 3, 0.5, 0.01), [1, 2, 3])
    for cycle in range(20):
        for mote in (1, 2, 3):
            if (cycle, mote) != lost:
                count.add(cycle + mote / 3, mote)
    assert list(count.k.values()) == k
    assert list(count.firings.values()) == [20] * 3
    assert bool(count.start) == (lost != (0, 2))


@pytest.mark.parametrize("cell", [CELL, Cell("pco", 8, 0.35, 0.02)], ids=str)
def test_a_correct_network_passes_and_is_measured(cell):
    result = observe(Air(cell))
    assert result.verdict == "pass"
    assert f"α {cell.alpha}, period " in result.explain()
    assert "cause:" not in result.explain()


class SamePhases(Air):
    def phase(self, node):
        return random.Random(node).random() + 0.02 * self.rng.random()


class Glued(Air):
    def listen(self, seconds):
        frames = super().listen(seconds)
        return sorted(frames + [Frame(f.time + 0.002, 6) for f in frames if f.source == 2])


@pytest.mark.parametrize(
    ("air", "says"),
    [
        (Air(CELL, alpha=0.19), "as if α were 0.19, not 0.75"),
        (Air(Cell("pco", 8, 0.35, 0.02), alpha=0.1), "as if α were 0.10, not 0.35"),
        (Air(Cell("desync", 8, 0.75, 0.001), period=1000 / 1024), "The period is 0.976"),
        (Air(CELL, period=2), "The period is 2.000"),
        (Air(CELL, mute=3), "mote 3 fell silent"),
        (SamePhases(CELL), "much the same ones, mix after mix"),
        (SamePhases(Cell("pco", 4, 0.75, 0.02)), "much the same ones, mix after mix"),
        (Glued(CELL, mute=6), "glued together: motes 2, 6"),
        (Air(Cell("desync", 8, 0.75, 0.001), back_off=0.01), "No network meets this threshold"),
        (Air(Cell("desync", 8, 0.75, 0.005), back_off=0.007), "state this noise in observe()"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_failure_names_its_cause_first(air, says):
    result = observe(air)
    assert result.verdict == "fail"
    assert says in result.explain().split("cause:")[1]


def test_a_long_back_off_passes_once_it_is_stated():
    air = Air(Cell("desync", 8, 0.75, 0.01), back_off=0.01)
    assert observe(air, noise=AirNoise(sigma_ms=2.9)).verdict == "pass"


def test_an_overstated_noise_is_pointed_out():
    assert "softens this test" in observe(Air(CELL), noise=AirNoise(sigma_ms=2.9)).explain()


def test_a_missed_mix_is_repeated_and_not_counted():
    air, voids, heard = Air(CELL), [], iter([True, False, True])
    watching = observer(air, mix=lambda: next(heard) and air.mix(), voids=voids)
    trials = [watching.trial(), watching.trial()]
    assert len(voids) == 1
    assert max(trials[1].samples[0].k) > 2


def test_a_mix_that_does_nothing_is_named():
    with pytest.raises(FirmwareError, match="kept their phases through 5 mixes"):
        observe(Air(CELL), mix=lambda: None)


def test_a_mix_that_takes_several_periods_is_refused():
    air = Air(CELL)

    def slowly():
        air.now += 3

    with pytest.raises(InputError, match="`mix` is too slow"):
        observe(air, mix=slowly)


def test_the_wrong_fire_type_is_named():
    with pytest.raises(FirmwareError, match=r"no fire, of type 6, .* of type 9; check `fire_type`"):
        observe(Air(CELL), fire_type=6)


@pytest.mark.parametrize("nodes", [2, 4, 16])
def test_fair_mixes_seldom_look_repeated(nodes):
    rng = np.random.default_rng(0)
    cell = Cell("desync", nodes, 0.5, 0.02)
    odds = np.array([odds_of_repeats(cell, rng.random((4, nodes))) for _ in range(300)])
    assert (odds >= 2).mean() < 0.05
    assert odds.max() < 1000 < CERTAIN
