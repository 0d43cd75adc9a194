"""Judging from timestamps alone, on a simulated air that shares no code with the model."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from desync_hil.analysis import air_fit
from desync_hil.analysis.convergence import AirCount
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Suspicion
from desync_hil.errors import InputError
from desync_hil.experiment.result import assert_within_model
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.model.starts import CERTAIN, odds_of_repeats
from desync_hil.wire.air import Layout
from simulated_air import Air, observe, observer

CELL = Cell("desync", 8, 0.75, 0.02)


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


PCO = Cell("pco", 8, 0.75, 0.02)


@pytest.mark.parametrize("tinyos", [False, True])
@pytest.mark.parametrize("cell", [CELL, Cell("desync", 4, 0.35, 0.02), PCO], ids=str)
def test_a_correct_network_passes_and_is_measured(cell, tinyos):
    for seed in range(8):
        result = observe(Air(cell, seed, tinyos=tinyos, period=1.0009))
        assert result.verdict == "pass", result.explain()
        assert result.alpha == pytest.approx(cell.alpha, abs=0.12 if tinyos else 0.01)
        assert result.period == pytest.approx(1.0009, abs=0.006 if tinyos else 0.001)
        assert result.sigma_ms == pytest.approx(2.9 if tinyos else 0.35, rel=0.25)
        assert "cause:" not in result.explain()
        assert not result._warnings


class SamePhases(Air):
    def phase(self, node):
        return random.Random(node).random() + 0.02 * self.rng.random()


@pytest.mark.parametrize(
    ("air", "says"),
    [
        (Air(CELL, alpha=0.525), "as if α were 0.5"),
        (Air(CELL, alpha=0.975, tinyos=True), "as if α were 0.9"),
        (Air(PCO, alpha=0.525), "as if α were 0.5"),
        (Air(CELL, period=1.024), "The period is 1.024"),
        (Air(PCO, period=1.024, tinyos=True), "The period is 1.02"),
        (Air(Cell("desync", 8, 0.75, 0.001), period=1000 / 1024), "The period is 0.976"),
        (Air(CELL, period=2), "The period is 2.000"),
        (Air(CELL, skips=1), "two nearest neighbours"),
        (Air(CELL, skips=1, tinyos=True), "two nearest neighbours"),
        (Air(CELL, mute=3), "mote 3 fell silent"),
        (SamePhases(CELL), "much the same ones, mix after mix"),
        (SamePhases(Cell("pco", 4, 0.75, 0.02)), "much the same ones, mix after mix"),
        (Air(Cell("desync", 8, 0.75, 0.001), back_off=0.01), "No network meets this threshold"),
        (Air(Cell("desync", 8, 0.75, 0.005), back_off=0.007), "state this noise in observe()"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_failure_names_its_cause_and_no_other(air, says):
    result = observe(air)
    assert result.verdict == "fail"
    (cause,) = result.explain().split("cause:")[1:]
    assert says in cause


@pytest.mark.parametrize("stops_at", range(4, 30, 2))
def test_a_node_that_stops_at_any_time_is_the_only_one_named(stops_at):
    text = observe(Air(CELL, mute=3, stops_at=stops_at)).explain()
    assert set(re.findall(r"motes? [\d, ]*\d", text)) == {"mote 3"}


def test_nodes_that_were_glued_in_one_trial_fail_a_cell_whose_mean_passes():
    good = observe(Air(CELL))
    first, *others = good._samples
    result = replace(good, _samples=(replace(first, glued=(2, 4)), *others))
    assert (good.verdict, result.verdict) == ("pass", "fail")
    assert "glued together: motes 2, 4" in result.explain()


@pytest.mark.parametrize(("crowd", "glued"), [((), (1, 2)), ((0.49, 0.52), ())])
def test_two_nodes_count_as_glued_only_if_the_rule_would_soon_part_them(crowd, glued):
    phases = [0.5, 0.503, *(crowd or (0.2, 0.8))]
    fires = {id: [cycle + phase for cycle in range(20)] for id, phase in enumerate(phases, 1)}
    assert air_fit.glued(Setup("desync", 4, 0.75), fires) == glued


@pytest.mark.parametrize(
    ("back_off", "noise", "is_blunt"),
    [
        (0.00166, AirNoise(sigma_ms=0.6), True),
        (0.00166, AirNoise(sigma_ms=0.48), False),
        (0.0012, AirNoise(misfire=0.06), True),
    ],
)
def test_noise_that_makes_the_test_blunt_is_warned_of(back_off, noise, is_blunt):
    result = observe(Air(Cell("desync", 4, 0.75, 0.001), back_off=back_off), noise=noise)
    assert ("makes this test blunt" in result.explain()) == is_blunt


def test_a_missed_mix_is_repeated_and_not_counted():
    air, voids, kinds = Air(CELL), [], iter([10, 11, 10])
    watching = observer(air, mix=lambda: air.mix(next(kinds)), voids=voids)
    trials = [watching.trial(), watching.trial()]
    assert len(voids) == 1
    assert max(trials[1].samples[0].k) > 2


@pytest.mark.parametrize(
    ("header", "says"),
    [({}, 'pass mix="restart".$'), ({"group": 0x33}, "group is 0x33.*rack.transmit")],
)
def test_a_mix_that_does_nothing_is_named(header, says):
    air = Air(CELL, header=header)
    with pytest.raises(InputError, match=f"kept their phases through 5 mixes.*{says}"):
        observe(air, mix=lambda: air.mix(11))


@pytest.mark.parametrize(("alpha", "verdict"), [(0.75, "pass"), (0.2, "fail")])
def test_waits_in_a_mix_hide_nothing(alpha, verdict):
    air = Air(CELL, alpha=alpha)
    result = observe(air, mix=lambda: (air.wait(5), air.mix(), air.wait(10)))
    assert result.verdict == verdict
    assert result.measured_mean > 4


def test_a_mix_whose_steps_take_several_periods_is_refused_unless_one_is_named():
    air = Air(CELL)

    def slowly():
        return air.mix(), air.wait(10), air.mix(11)

    with pytest.raises(InputError, match="the mix is too slow"):
        observe(air, mix=slowly)
    with pytest.raises(InputError, match="the mix is too slow"):
        observe(air, mix=lambda: (air.draw_phases(), air.wait(10)))
    assert observe(air, mix=slowly, mix_type=10).verdict == "pass"


@pytest.mark.parametrize(
    ("faults", "verdict", "says"),
    [
        ({"mixes_every": 60}, "pass", "within the model"),
        ({"mixes_every": 12}, "error", "Have them wait longer"),
        ({"mixes_every": 60, "alpha": 0}, "fail", "at least"),
    ],
)
def test_nodes_that_mix_themselves(faults, verdict, says):
    result = observe(Air(CELL, **faults), mix=None, mix_type=10)
    assert result.verdict == verdict
    assert says in result.explain()


def test_a_mix_that_never_comes_is_named():
    with pytest.raises(InputError, match=r"no mix, of type 12, .* of type 10; check `mix_type`"):
        observe(Air(CELL, mixes_every=60), mix=None, mix_type=12)


def test_a_variant_is_measured_or_judged_by_its_own_figures():
    def variant(**asked):
        return observe(Air(CELL, alpha=0.2), **asked)

    measured = variant(is_judged=False)
    assert (measured.verdict, measured.trials, measured.distance) == ("not judged", 10, None)
    with pytest.raises(InputError, match="judge=False"):
        assert_within_model(measured)
    mean, sd = measured.measured_mean, measured.measured_sd
    assert variant(own_model=(mean, sd)).verdict == "pass"
    assert variant(own_model=(mean + 2 * sd, sd)).verdict == "fail"


class Foreign(Air):
    def listen(self, seconds):
        events = super().listen(seconds)
        return [e._replace(frame=b"\x07" + e.frame[7:8]) if e.frame else e for e in events]


@pytest.mark.parametrize(
    ("air", "options", "says"),
    [
        (Air(CELL), {"fire_type": 6}, r"no fire, of type 6, .* of type 9; check `fire_type`"),
        (Foreign(CELL), {}, r"\d{3} frames of no TinyOS layout, such as 07 0\d"),
        (Air(CELL, header={"layout": Layout.TINYOS_1}), {}, "no source address.*a `fire` function"),
        (Air(CELL), {"fire": lambda frame: 99}, r"other ids \(99\)"),
    ],
)
def test_what_was_heard_in_place_of_fires_is_named(air, options, says):
    with pytest.raises(InputError, match=says):
        observe(air, **options)


def test_nodes_fail_if_they_send_nothing_or_stop_taking_a_mix_that_has_worked():
    air = Air(CELL)
    air.listen = lambda seconds: []
    with pytest.raises(Suspicion, match=r"nothing at all.*channel 26"):
        observe(air)
    air, kinds = Air(CELL), iter([10])
    with pytest.raises(Suspicion, match="kept their phases"):
        observe(air, mix=lambda: air.mix(next(kinds, 11)))


@pytest.mark.parametrize("tinyos", [False, True])
def test_pco_that_is_built_for_another_size_is_not_told_of_its_alpha(tinyos):
    for seed in range(5):
        result = observe(Air(Cell("pco", 10, 0.75, 0.02), seed, built_for=8, tinyos=tinyos))
        assert "α is" not in result.explain()
        assert "as if α" not in result.explain()


def test_a_pass_with_too_little_noise_stated_is_warned_of():
    result = observe(Air(CELL, tinyos=True), noise=AirNoise())
    assert (result.verdict, "pass noise=Noise(sigma_ms=" in result.explain()) == ("pass", True)


def test_a_function_finds_the_fires_in_any_layout():
    assert observe(Foreign(CELL), fire_type=None, fire=lambda frame: frame[1]).verdict == "pass"


@pytest.mark.parametrize(
    ("fire", "says"),
    [(lambda frame: frame[99], "IndexError.*frame 41 88"), (lambda frame: "1", "id or None")],
)
def test_a_faulty_fire_function_is_the_tests_error(fire, says):
    with pytest.raises(InputError, match=says):
        observe(Air(CELL), fire_type=None, fire=fire)


@pytest.mark.parametrize("nodes", [2, 4, 16])
def test_fair_mixes_seldom_look_repeated(nodes):
    rng = np.random.default_rng(0)
    cell = Cell("desync", nodes, 0.5, 0.02)
    odds = np.array([odds_of_repeats(cell, rng.random((4, nodes))) for _ in range(300)])
    assert (odds >= 2).mean() < 0.05
    assert odds.max() < 1000 < CERTAIN
