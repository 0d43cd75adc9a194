"""What a survey makes of its probes, and what follows from the figures."""

import random

import pytest

from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.survey import Rate, Survey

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
        (RackAir(0.01, 0.02, 0.05), "channel 17 loses 3.0% of the frames"),
    ],
)
def test_the_worst_trouble_is_named(air, says):
    assert air.worst_trouble(NODES, 17).startswith(says)
