"""Motes that fail in mid-trial: the steps taken, and who is blamed."""

import pytest

from desync_hil.analysis.setup import Setup
from desync_hil.blame.signs import Suspicion, Trust
from desync_hil.errors import FatalRackError, RackError
from desync_hil.experiment.trial import run_trial
from desync_hil.rack.capabilities import Capabilities
from desync_hil.wire import commands, framing

GONE = "/dev/ttyUSB2 does not exist"


def test_a_reboot_voids_one_trial(lab):
    lab.mid_trial(lab.boards[2].reset)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert (lab.voids, lab.steps(2)) == (["mote 2: rebooted"], ["reboot"])
    assert not lab.triage.hangs.ended_by_watchdog


def test_a_reboot_whose_announcement_is_lost_is_not_taken_for_stopped_firmware(lab):
    def reboot_unheard():
        lab.backend.mute(2)
        lab.boards[2].reset()
        lab.backend.after(1, lab.backend.to_host.clear)

    lab.mid_trial(reboot_unheard)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert (len(lab.voids), lab.steps(2)) == (1, ["reboot"])


def test_a_mote_that_keeps_losing_power_gives_way_to_a_spare(lab):
    lab.mid_trial(lambda: lab.backend.power_cycle(2), times=3)
    assert list(lab.trial()) == [1, 3, 4, 5]
    assert "keeps losing power" in lab.quarantined[2]
    assert (len(lab.voids), lab.steps(5)) == (3, ["spare"])


@pytest.mark.parametrize(
    ("cure", "steps", "nodes"),
    [
        ("reset", ["retry", "reset", "recovered"], [1, 2, 3, 4]),
        ("power cycle", ["retry", "reset", "power cycle", "recovered"], [1, 2, 3, 4]),
        (None, ["retry", "reset", "power cycle", "quarantine"], [1, 3, 4, 5]),
    ],
)
def test_a_silent_mote_gets_ever_harder_steps(lab, cure, steps, nodes):
    lab.mid_trial(lambda: lab.backend.mute(2, until=cure))
    assert list(lab.trial()) == nodes
    assert (lab.voids, lab.steps(2)) == (["mote 2: silent for 6 s"], steps)


def test_with_no_spare_a_cell_is_an_error_with_every_cause(make_lab):
    lab = make_lab().bring_up()
    lab.backend.broken["reset", 2] = "its chain is dead"
    lab.mid_trial(lambda: lab.backend.down.update({2: GONE}))
    with pytest.raises(RackError, match="needs 4 nodes") as error:
        lab.trial()
    assert f"mote 2: {GONE}; reset failed: its chain is dead" in str(error.value)
    assert list(lab.trial(nodes=3)) == [1, 3, 4]


def test_a_port_that_returns_late_needs_no_reset(lab):
    def unplug():
        lab.backend.down[2] = GONE
        lab.backend.after(20, lab.backend.down.clear)

    lab.mid_trial(unplug)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert lab.steps(2) == ["retry", "recovered"]
    assert (2, "retry", GONE) in lab.events


def test_a_port_that_is_back_before_it_is_asked_is_not_taken_for_stopped_firmware(lab):
    def unplug():
        lab.backend.down[2] = GONE
        lab.backend.after(6.5, lab.backend.down.clear)

    lab.mid_trial(unplug)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert (len(lab.voids), lab.steps(2)) == (1, [])


def test_a_spare_takes_over_from_a_dead_base_station(lab):
    def die():
        lab.boards[0].set_power(False)
        lab.backend.broken["power cycle", 0] = "the hub refused"

    lab.mid_trial(die)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert "the hub refused" in lab.quarantined[0]
    assert (lab.fleet.base.id, lab.steps(5)) == (5, ["stand in"])


def test_a_trial_shorter_than_the_wait_for_a_silent_mote_still_needs_its_base_station(lab):
    network, setup = lab.triage.network, Setup("pco", 4, 0.75, 0.05)

    def trial():
        return lab.triage.attempt(lambda: run_trial(network, setup, {0.1: 40}))

    trial()
    lab.boards[0].set_power(False)
    assert all(trial().fires.values())
    assert lab.steps(0)[-1] == "recovered"


def test_a_base_station_with_a_dead_radio_is_replaced(lab):
    lab.backend.emulator.air.cut |= {(id, 0) for id in range(6)}
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert "antenna" in lab.quarantined[0]


def test_firmware_that_forwards_nothing_on_any_base_station_fails(lab):
    air, report = lab.backend.emulator.air, lab.fleet.report

    def deafen_the_base(event=None):
        air.cut = {(id, event.mote if event else 0) for id in range(6)}

    lab.fleet.report = lambda e: (report(e), e.step == "stand in" and deafen_the_base(e))
    deafen_the_base()
    with pytest.raises(Suspicion, match=r"role of base station.*motes 0, 5"):
        lab.trial()
    assert (lab.quarantined, lab.fleet.base.id) == ({}, 0)


@pytest.mark.parametrize("direction", [1, -1], ids=["transmitter", "receiver"])
def test_a_radio_that_dies_in_mid_trial_does_not_fail_the_cell(lab, direction):
    cut = {(2, id)[::direction] for id in range(6)}
    lab.mid_trial(lambda: lab.backend.emulator.air.cut.update(cut))
    assert list(lab.trial()) == [1, 3, 4, 5]
    assert "antenna" in lab.quarantined[2]


def test_a_mote_that_stops_firing_and_still_answers_fails(lab):
    stop = commands.set_clock(0x40000000)
    frame = framing.encode(framing.Packet(stop.type, b"\xfe" + stop.arguments))
    lab.mid_trial(lambda: lab.boards[2].write(frame))
    with pytest.raises(Suspicion, match="mote 2 stopped firing"):
        lab.trial()


def test_firmware_that_hangs_on_several_motes_fails(lab):
    victims = iter([1, 2, 3])
    lab.mid_trial(lambda: lab.backend.mute(next(victims), until="reset"), times=3)
    with pytest.raises(Suspicion, match=r"keeps hanging.*motes 1, 2, 3"):
        lab.trial()


def test_one_board_that_keeps_hanging_is_replaced(lab):
    lab.mid_trial(lambda: lab.backend.mute(2, until="reset"), times=3)
    assert list(lab.trial()) == [1, 3, 4, 5]
    assert "hangs until it is reset" in lab.quarantined[2]


def test_cables_swapped_in_mid_trial_stop_the_run(lab):
    lab.mid_trial(lambda: lab.backend.cables.update({1: 2, 2: 1}))
    with pytest.raises(FatalRackError, match=r"board of mote [12] is on the port of mote [12]"):
        lab.trial()


def test_a_reset_that_restarts_another_mote_stops_the_run(make_lab):
    lab = make_lab()
    lab.backend.cables = {1: 2, 2: 1}
    lab.bring_up().mid_trial(lambda: lab.backend.mute(1))
    with pytest.raises(FatalRackError, match="reset of mote 1 restarted mote 2 instead"):
        lab.trial()


def test_a_mote_that_reboots_by_chance_during_anothers_reset_is_no_swap(lab):
    chance = iter([lab.boards[3].reset])
    lab.backend.cures["reset", 1] = lambda: next(chance, lambda: None)()
    lab.mid_trial(lambda: lab.backend.mute(1))
    assert list(lab.trial()) == [2, 3, 4, 5]


def test_a_lost_mote_that_goes_on_firing_is_an_error(lab):
    lab.backend.broken = {("reset", 2): "no adapter", ("power cycle", 2): "no switch"}
    lab.mid_trial(lambda: lab.backend.down.update({2: GONE}))
    with pytest.raises(RackError, match="fires from mote 2 are on channel 26"):
        lab.trial()


def test_hangs_add_up_over_trials_that_each_see_only_one(lab):
    for victim in (1, 2):
        lab.mid_trial(lambda victim=victim: lab.backend.mute(victim, until="power cycle"))
        lab.trial()
    lab.mid_trial(lambda: lab.backend.mute(1, until="reset"))
    with pytest.raises(Suspicion, match=r"keeps hanging.*3 times, on motes 1, 2"):
        lab.trial()


def test_a_hang_after_the_last_trial_counts(lab):
    lab.trial()
    lab.backend.mute(5, until="reset")
    lab.triage.conclude()
    assert lab.triage.hangs.unended == {5: 1}


@pytest.mark.parametrize("mote", [2, 5], ids=["a node", "an idle mote"])
def test_on_an_emulated_rack_one_unasked_reboot_is_the_firmwares(lab, mote):
    lab.fleet.capabilities = Capabilities(trust=Trust.IDEAL)
    lab.fleet.reset(lab.fleet.motes[mote])
    lab.trial()
    lab.boards[mote].reset()
    lab.fleet.lines.listen(1)
    with pytest.raises(Suspicion, match=f"mote {mote} rebooted unasked"):
        lab.trial()


def test_on_an_emulated_rack_no_spare_hides_a_deaf_node(lab):
    lab.fleet.capabilities = Capabilities(trust=Trust.IDEAL)
    lab.backend.emulator.air.cut |= {(id, 2) for id in range(6)}
    with pytest.raises(Suspicion, match=r"mote 2: hears no other mote \(3 times running\)"):
        lab.trial()
