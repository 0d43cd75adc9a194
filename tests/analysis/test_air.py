"""What a survey makes of its probes, and what follows from the figures."""

import random

import pytest

from desync_hil.analysis.air_troubles import worst_troubles
from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.survey import Rate, Survey
from desync_hil.testbed.schema import Radio

NODES = [1, 2, 3, 4, 5, 6]


def survey_of(air, seed=1, probes=640):
    """`probes` from each node are as many as two minutes give 16 nodes."""
    rng, survey = random.Random(seed), Survey(0)
    for number in range(probes * len(NODES)):
        survey.senders[number] = sender = NODES[number % len(NODES)]
        if rng.random() >= air.misfire:
            for mote in (0, *NODES):
                if mote != sender and rng.random() >= air.loss(sender, mote):
                    survey.stamps[mote][number] = number
    survey.waits = Rate(sum(rng.random() < air.busy for _ in range(1800)), 1800)
    return survey


def test_each_kind_of_loss_is_told_from_the_others():
    found = survey_of(RackAir(0.02, 0.005, 0.05, ((2, 3, 0.1), (4, 0, 0.5)))).estimate()
    assert (found.misfire, found.link_loss, found.busy) == pytest.approx((0.02, 0.005, 0.05), 0.3)
    assert (found.loss(2, 3), found.loss(4, 0)) == pytest.approx((0.1, 0.5), 0.3)
    assert len(found.links) == 2


def test_no_estimate_is_zero():
    found = survey_of(RackAir(0)).estimate()
    assert 0 < min(found.misfire, found.link_loss, found.busy) < 0.001


def test_air_that_stays_the_same_is_not_taken_for_other_air():
    air = RackAir(0.004, 0.001, 0.02, ((2, 3, 0.05),))
    first = survey_of(air).estimate()
    assert not any(survey_of(air, seed).differs_from(first) for seed in range(2, 12))


@pytest.mark.parametrize(
    "other",
    [
        RackAir(0.02),
        RackAir(0.004, link_loss=0.01),
        RackAir(0.004, busy=0.02),
        RackAir(0.004, links=((2, 3, 0.1),)),
    ],
)
def test_worse_air_is_noticed_and_so_is_better(other):
    usual = RackAir(0.004)
    assert survey_of(other).is_worse_than(usual)
    assert not survey_of(usual).is_worse_than(other)
    assert survey_of(usual).differs_from(other)


def test_nodes_with_weak_links_are_taken_last():
    assert RackAir(0.004).ranked(NODES, 0) == NODES
    deaf = tuple((sender, 2, 0.02) for sender in NODES if sender != 2)
    air = RackAir(0.004, links=(*deaf, (1, 0, 0.05)))
    assert air.ranked(NODES, 0) == [3, 4, 5, 6, 1, 2]


def test_the_model_gets_only_the_links_among_its_nodes():
    air = RackAir(0.004, links=((5, 3, 0.1), (1, 3, 0.2), (5, 0, 0.3)))
    assert air.noise(0.34, [3, 5]).links == ((1, 0, 0.1),)
    assert air.noise_heard_by(0, 0.34, [3, 5]).links == ((1, 0, 0.1), (1, 2, 0.3))


@pytest.mark.parametrize(
    ("air", "says"),
    [
        (RackAir(0.004, links=((2, 3, 0.3),)), "mote 3 loses 30% of the frames from mote 2"),
        (RackAir(0.004, busy=0.1), "channel 17 is busy for 10.0%"),
        (RackAir(0.01, 0.02, 0.005), "channel 17 loses 3.0% of the frames"),
    ],
)
def test_the_worst_trouble_is_named(air, says):
    assert advice(air)[0].startswith(says)


def advice(air, ring=(), power=31):
    return [str(each) for each in worst_troubles(air, NODES, Radio(channel=17, power=power), ring)]


def test_a_mote_that_nobody_hears_is_named_and_is_no_loss_of_the_room():
    mute = tuple((3, other, 1.0) for other in (0, *NODES) if other != 3)
    found = survey_of(RackAir(0.004, links=mute)).estimate()
    assert found.misfire == pytest.approx(0.004, rel=0.5)
    assert found.ranked(NODES, 0)[-1] == 3
    assert "mote 3 is badly heard, so check its antenna" in str(found)
    (only,) = advice(found)
    assert only.startswith("the others miss 100% of the frames from mote 3; check its antenna")


def test_a_mote_that_hears_nobody_is_named():
    deaf = tuple((other, 3, 1.0) for other in NODES if other != 3)
    found = survey_of(RackAir(0.004, links=deaf)).estimate()
    assert found.link_loss < 0.001
    assert "mote 3 hears badly, so check its antenna" in str(found)
    assert advice(found)[0].startswith("mote 3 misses 100% of the others' frames; check its")


def test_air_that_loses_every_frame_loses_no_more_than_all():
    assert "loses 100.0% of the frames" in advice(survey_of(RackAir(1)).estimate())[0]


def test_harm_adds_up_what_slows_these_motes():
    air = RackAir(0.01, 0.002, 0.04, ((1, 2, 0.302),))
    assert air.harm([3, 4]) == pytest.approx(0.022)
    assert air.harm([1, 2]) == pytest.approx(0.172)


def test_under_wifi_the_channel_comes_before_the_worst_link():
    first, second = advice(RackAir(0.004, busy=0.024, links=((2, 3, 0.5),)))
    assert first.startswith("channel 17 is busy for 2.4%")
    assert second.startswith("mote 3 loses 50%")


@pytest.mark.parametrize("air", [RackAir(0.03), RackAir(0.004, links=((2, 3, 0.3),))])
def test_only_a_power_that_can_be_raised_is_advised(air):
    assert "raise radio.power" in advice(air, power=15)[0]
    assert "power" not in " ".join(advice(air))


def test_a_link_that_is_kept_off_the_ring_is_no_trouble():
    assert "mote" not in advice(RackAir(0.004, links=((2, 3, 0.3),)), NODES)[0].partition(";")[0]


@pytest.mark.parametrize(
    ("links", "nodes", "base"),
    [
        ([(3, 0, 0.3)], 6, 6),
        ([(0, 6, 0.3)], 6, 5),
        ([(3, 0, 0.3)], 5, 0),  # a spare takes the node's place
        ([(3, 0, 0.03)], 6, 0),
        ([(2, 3, 0.3)], 6, 0),  # which is kept off the ring
        ([(node, 0, 0.3) for node in NODES], 6, 0),  # it would be as deaf as a node
        ([(node, 0, 0.3) for node in NODES], 5, 6),
    ],
)
def test_another_mote_is_the_base_station_only_where_that_avoids_a_bad_link(links, nodes, base):
    assert RackAir(0.004, links=tuple(links)).best_base(0, NODES, nodes) == base
