"""Choosing a mix that keeps a weak link off the ring."""

from types import SimpleNamespace

import pytest

from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.recording import NodeLog, Recording
from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Whose
from desync_hil.experiment.ring import mix_apart
from desync_hil.model.cell import GOOD_RUN
from desync_hil.wire.messages import Firing

SETUP = Setup("pco", 4, 0.95, 1.0)
APART, JOINED = (1, 2, 3, 4), (1, 3, 2, 4)  # the weak link is between motes 1 and 3


def recording_of(rounds):
    logs = {id: NodeLog(1000, start=0) for id in APART}
    for number, order in enumerate(rounds, 1):
        for place, id in enumerate(order):
            logs[id].firings.append(Firing(0, 7, number, 1000 * number + 250 * place, 0, 0, 0))
    return Recording(SETUP, (0.02,), 7, logs, mixer=1)


def network_that_gives(*recordings):
    mixes, motes = iter(recordings), dict.fromkeys(APART, SimpleNamespace(whose=Whose.CONTROL))
    return SimpleNamespace(
        air=RackAir(0.001, links=((1, 3, 0.4),)),
        fleet=SimpleNamespace(motes=motes, report=lambda event: None),
        mix=lambda *_: next(mixes),
        follow=lambda *_: None,
    )


@pytest.mark.parametrize("rounds_apart", range(GOOD_RUN - 1))
def test_nodes_that_become_neighbours_before_any_can_report_are_mixed_again(rounds_apart):
    late = recording_of([APART] * rounds_apart + [JOINED] * (GOOD_RUN - rounds_apart))
    fit = recording_of([APART] * GOOD_RUN)
    assert mix_apart(network_that_gives(late, fit), SETUP, [0.02]) is fit
    assert fit.passed_over == (late.first_firings(),)


def test_a_mix_is_not_chosen_by_a_round_in_which_nodes_can_report():
    first = recording_of([APART] * (GOOD_RUN - 1) + [JOINED])
    assert mix_apart(network_that_gives(first), SETUP, [0.02]) is first
