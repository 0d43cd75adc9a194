import math
from itertools import repeat

import numpy as np
import pytest

from desync_hil import InputError, Measurement, RackError, assert_within_limits
from desync_hil.analysis.limits import FALSE_ALARM, fails_too_often, most_events
from desync_hil.checks.algorithm import phases
from desync_hil.checks.support.case import Try, chance_spoilt, typical


@pytest.mark.parametrize(("tries", "chance"), [(10, 0.004), (300, 0.001), (900, 0.3), (1, 0.5)])
def test_a_count_limit_is_the_least_that_is_safe(tries, chance):
    def above(count):
        counts = range(count + 1, tries + 1)
        return sum(math.comb(tries, n) * chance**n * (1 - chance) ** (tries - n) for n in counts)

    most = most_events(tries, chance)
    assert above(most) <= FALSE_ALARM < above(most - 1)


def failing(values):
    measurements = phases.judge(values, list(range(values.shape[1])))
    return [each.name for each in measurements if each.verdict != "pass"]


def test_uniform_phases_pass():
    rng = np.random.default_rng(1)
    assert [name for _ in range(2000) for name in failing(rng.random((50, 16)))] == []


def test_phases_that_are_uniform_but_not_independent_fail():
    rng = np.random.default_rng(1)
    in_step = (rng.random((50, 1)) + rng.random((1, 16))) % 1
    assert failing(in_step)[0] == "likeness of two motes' phases"
    counting = (np.arange(50)[:, None] * (np.arange(1, 17) / 17 + 0.01) + rng.random(16)) % 1
    assert failing(counting) == ["likeness of a mote's phases from mix to mix"]


@pytest.mark.parametrize("value", [None, math.nan, math.inf])
def test_what_could_not_be_measured_never_passes(value):
    assert Measurement("x", value).verdict == "fail"


def test_a_limit_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="limit high"):
        Measurement("x", 1, high=math.nan)


def test_only_the_racks_own_measurements_make_an_error():
    link, alpha = Measurement("link", 9, high=4, of_rack=True), Measurement("α", 1, high=0.5)
    with pytest.raises(RackError, match="link: 9, but it must be at most 4"):
        assert_within_limits([link])
    with pytest.raises(AssertionError, match="α: 1"):
        assert_within_limits([link, alpha])


def chance_of_failing(allowed, spoilt):
    """Of `fails_too_often`, summed over all sequences of tries. Their order matters only in that
    none may have been decided before, so one sequence stands for all with the same counts."""
    total, undecided = 0, {(0, 0): ((), 1.0)}
    while sum(chance for _, chance in undecided.values()) > 1e-12:
        following = {}
        for (bad, good), (tries, chance) in undecided.items():
            try:
                total += chance * fails_too_often(zip(tries, repeat(allowed)).__next__)
            except StopIteration:
                for fails, share in ((True, spoilt), (False, 1 - spoilt)):
                    counts = bad + fails, good + (not fails)
                    _, before = following.get(counts, ((), 0))
                    following[counts] = (*tries, fails), before + chance * share
        undecided = following
    return total


@pytest.mark.parametrize("misfire", [0.001, 0.004, 0.05])
def test_lost_frames_do_not_fail_an_exchange(misfire):
    spoilt = 1 - (1 - misfire - 0.005) ** 12
    assert 0 < chance_of_failing(chance_spoilt(misfire), spoilt) <= FALSE_ALARM


@pytest.mark.parametrize(("spoilt", "caught"), [(1, 1), (0.9, 0.89), (0.5, 0.29)])
def test_a_fault_that_comes_and_goes_is_caught_as_often_as_the_manual_says(spoilt, caught):
    assert chance_of_failing(chance_spoilt(0.004), spoilt) == pytest.approx(caught, abs=0.005)


@pytest.mark.parametrize("seconds", [0.1, 9])
def test_the_try_that_is_shown_is_not_one_that_a_lost_frame_cut_short(seconds):
    lost = Try(["mote 9 sent 0 `started` messages, not 1"], seconds)
    for count in (1, 3):
        wrong = [Try(["mote 9 moved -1.5 ms"] * count, 2 + n / 10) for n in range(6)]
        assert typical([lost, *wrong]) in wrong


@pytest.mark.parametrize(
    ("measurement", "state", "verdict"),
    [
        (Measurement("x", 0, high=1), "pass", "pass"),
        (Measurement("x", 2, high=1), "fail", "fail"),
        (Measurement("x", 2, high=1, of_rack=True), "error", "error"),
        (Measurement("x", 2, high=1, warns=True), "warning", "pass"),
        (Measurement("x", None, tried=False), "not tried", "pass"),
        (Measurement("x", 0, detail="not tried: only words"), "pass", "pass"),
    ],
)
def test_a_measurement_has_one_of_five_states(measurement, state, verdict):
    assert (measurement.state, measurement.verdict) == (state, verdict)
