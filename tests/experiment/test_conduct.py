"""Every node and every move, soaks, restarts and whose fire is whose, on a simulated air."""

import math
from dataclasses import replace

import pytest

from desync_hil.analysis import air_fit
from desync_hil.analysis.audit import Audit
from desync_hil.analysis.setup import Setup
from desync_hil.errors import InputError
from desync_hil.experiment.air_ids import Roll, RollCall, Switches, Voice
from desync_hil.experiment.enough_trials import is_decided
from desync_hil.experiment.soak import Soak
from desync_hil.model import Cell
from desync_hil.model.cell import AirNoise
from simulated_air import Air, heard, observe, observer

CELL = Cell("desync", 8, 0.75, 0.02)
PCO = Cell("pco", 8, 0.75, 0.02)
MOTES = range(1, 9)


def only_cause(result):
    assert result.verdict == "fail", result.explain()
    (cause,) = result.explain().split("cause:")[1:]
    return cause


def of_mote_3(change):
    return lambda air, node, move: change(move) if node == 3 else move


class Twice(Air):
    def listen(self, seconds):
        events = super().listen(seconds)
        copies = [e._replace(time=e.time + 0.004) for e in events if self.rng.random() < 0.04]
        return sorted(events + [each for each in copies if each.frame[-1] == 9])


class Stubborn(Air):
    """Its nodes ignore one mix in five."""

    def mix(self):
        due = dict(self.due)
        super().mix()
        self.due |= {node: at for node, at in due.items() if self.rng.random() < 0.2}


@pytest.mark.parametrize(
    ("air", "says"),
    [
        (Air(CELL, bend=of_mote_3(lambda move: move / 3)), "Mote 3 moves as if α were 0.25"),
        (Air(CELL, bend=of_mote_3(lambda move: move + 0.012)), "Mote 3 has a period of 1.012"),
        (Air(CELL, bend=of_mote_3(lambda move: 0)), "mote 3 moved by"),
        (
            Air(CELL, bend=lambda air, node, move: min(max(move, -0.03), 0.03)),
            "ms, where the rule asks",
        ),
        (Air(CELL, bend=lambda air, node, move: move * (air.rng.random() > 0.3)), "asks for a"),
        (Twice(CELL), "fired again after 4.0 ms"),
        (Air(PCO, built_for=7), "PCO moves on every fire"),
        (Stubborn(CELL), "went on in the old phase"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_fault_of_some_nodes_or_some_moves_fails_and_is_shown(air, says):
    result = observe(air, soak=1)
    assert says in only_cause(result)
    assert "α is" not in result.explain()


def test_a_failure_shows_the_mote_the_cycle_and_both_moves():
    def wild(air, node, move):
        return 0.3 if node == 5 and air.now > 400 and air.rng.random() < 0.2 else move

    result = observe(Air(CELL, bend=wild), soak=3000)
    assert "in the soak, mote 5 does not follow DESYNC's rule" in result.explain()
    assert "of the soak, mote 5 moved by +" in only_cause(result)
    assert "where the rule asks for a move of" in only_cause(result)
    assert result.watched_seconds < 1000, "it ends once it has failed"


def test_a_node_that_stops_in_the_last_seconds_of_a_soak_is_seen():
    air = Air(CELL)
    watching = observer(air, soak=60)
    watching.trial()
    air.mute, air.stops_at = 3, air.now + 55
    soak = watching.soak(lambda so_far: False)
    assert (soak.silent, round(soak.silent_since, -1)) == ((3,), 50)


def test_a_soak_judges_nearly_every_cycle_once_and_keeps_no_more_for_being_longer():
    def soaked(seconds):
        watching = observer(Air(CELL), soak=seconds)
        watching.trial()
        return watching.soak(lambda so_far: False)

    short, long = soaked(500), soaked(1000)
    assert long.audit.seconds == pytest.approx(1000, abs=2)
    assert all(880 < node.cycles < 1000 for node in long.audit.nodes)
    assert [len(node.periods) for node in long.audit.nodes] == [32] * 8
    assert len(repr(long)) < 2 * len(repr(short))


def test_nodes_that_mix_themselves_pass_a_soak():
    result = observe(Air(CELL, mixes_every=40), mix=None, mix_type=10, soak=200)
    assert result.verdict == "pass", result.explain()
    assert "200 s of that in the soak" in result.explain()


@pytest.mark.parametrize("since", [5, 300], ids=["in a trial", "in the soak"])
@pytest.mark.parametrize("other", [0, 2, 3, 4])
def test_a_fade_fails_no_correct_network(since, other):
    result = observe(Air(CELL, fades=[(1, other, since, since + 40)]), soak=200)
    assert result.verdict == "pass", result.explain()


def test_a_room_excuses_lost_fires_but_not_a_node_that_never_moves():
    room = {"link_loss": 0.01}
    assert observe(Air(CELL, **room), noise=AirNoise(**room), soak=100).verdict == "pass"
    frozen = Air(CELL, bend=of_mote_3(lambda move: 0), link_loss=0.001)
    assert "mote 3 moved by" in only_cause(observe(frozen, soak=1))


def test_a_round_that_was_lost_whole_is_no_move():
    fires = {id: [cycle + id / 3 for cycle in range(30) if cycle != 9] for id in (1, 2, 3)}
    assert air_fit.fit_rule(Setup("pco", 3, 0.75), fires).moves == ()


def test_a_long_series_is_seldom_searched_for_faults():
    result = observe(Air(CELL))
    many = replace(result, _samples=(result._samples * 250)[:250])
    assert not is_decided(many, 300)
    assert "_evidence" not in vars(many)


def test_a_soak_that_is_still_to_come_asks_for_more_trials():
    result = observe(Air(CELL))
    assert not is_decided(replace(result, _soak=Soak(100, Audit())), None)


def test_a_mix_may_ask_slowly_after_the_nodes_before_it_mixes_them():
    air, voids = Air(CELL), []

    def mix():
        for _ in MOTES:
            air.mix(33)
            air.wait(0.5)
        air.mix()

    assert observe(air, mix=mix, voids=voids).verdict == "pass"
    assert len(voids) <= 1


@pytest.mark.parametrize("seed", range(12))
def test_firmware_that_ignores_its_mix_gets_one_outcome(seed):
    air = Air(Cell("desync", 4, 0.95, 0.02), seed)
    with pytest.raises(InputError, match="kept their phases"):
        observe(air, mix=lambda: air.mix(11))


class Restarted(Air):
    """It takes `delay` to restart a node, which then always fires after the same time."""

    def restart(self, delay):
        nodes = self.rng.sample(sorted(self.due), len(self.due))
        self.due, self.last, self.waiting = dict.fromkeys(self.due, math.inf), {}, {}
        self.stopped = set(nodes)
        for node in nodes:
            self.wait(delay + self.rng.random() * self.period / 4)
            self.due[node] = self.now + node / 9 * self.period
            self.stopped.remove(node)

    def hear(self, node, time):
        if node not in self.stopped:
            super().hear(node, time)

    stopped = frozenset()


@pytest.mark.parametrize("delay", [0, 2.2])
@pytest.mark.parametrize("cell", [CELL, PCO, replace(CELL, period=0.1)], ids=str)
def test_restarted_nodes_are_judged_from_the_phases_that_were_seen(cell, delay):
    air = Restarted(cell)
    watching = observer(air, mix=lambda: air.restart(delay), restarts=True)
    result = replace(observe(Air(cell)), _samples=())
    result = replace(result, _samples=tuple(watching.trial().samples[0] for _ in range(12)))
    assert result.verdict == "pass", result.explain()
    assert abs(result.distance) < 0.5


def test_a_neighbour_in_another_group_is_not_taken_for_a_node():
    air = Air(CELL)
    listen = air.listen
    air.listen = lambda seconds: [*listen(seconds), heard(air.now, 3, group=0x33)]
    watching = observer(air)
    call = RollCall(CELL, MOTES, lambda seconds: watching.mixer.reader.voices(air.listen(seconds)))
    watching.mixer.reader.roll = call.take(None, "")
    (sample,) = watching.trial().samples
    assert max(sample.heard) - min(sample.heard) <= 2


def roll_of(own, neighbours=()):
    running = set(own)
    switches = Switches(lambda ids: running.difference_update(ids) or True, running.update)
    call = RollCall(CELL, list(own), lambda seconds: [*neighbours, *map(own.get, running)])
    roll = call.take(switches, "")
    assert running == set(own)
    return roll


def test_ids_are_learnt_even_beside_a_whole_network_that_has_those_of_the_motes():
    own, neighbours = {1: Voice(7, 2), 2: Voice(7, 1)}, [Voice(9, 1), Voice(9, 2)]
    assert roll_of(own, neighbours) == Roll({2: 1, 1: 2}, group=7)


def test_two_motes_that_share_an_id_are_named():
    with pytest.raises(InputError, match="motes 1, 3 came with the same id, 77"):
        roll_of({1: Voice(7, 77), 2: Voice(7, 5), 3: Voice(7, 77)})
