"""Damage on a serial line never changes a measurement."""

import itertools
import random

import pytest

from desync_hil.blame.signs import Suspicion
from desync_hil.wire import framing, messages
from desync_hil.wire.messages import Done, Firing, Report


def message_in(frame):
    (packet,) = framing.Decoder().feed(frame)
    return packet if isinstance(packet, framing.Ack) else messages.decode(packet)


def every(nth, change, kind=object):
    count = itertools.count(1)
    return lambda frame: (
        change(frame) if isinstance(message_in(frame), kind) and not next(count) % nth else frame
    )


DAMAGE = {
    "corrupt": lambda frame: frame[:4] + bytes([frame[4] ^ 1]) + frame[5:],
    "cut off": lambda frame: frame[:9],
    "repeated": lambda frame: frame * 2,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_frames_give_the_same_k(make_lab, damage):
    sound, lab = make_lab().bring_up(), make_lab().bring_up()
    lab.backend.to_host[2] = every(3, DAMAGE[damage], Firing | Report)
    assert lab.trial() == sound.trial()
    mote = lab.fleet.motes[2]
    assert mote.tally["stale" if damage == "repeated" else "lost"] >= 3
    assert (lab.voids, lab.quarantined) == ([], {})


def test_stale_frames_of_an_earlier_trial_are_dropped(make_lab):
    sound, lab, old = make_lab().bring_up(), make_lab().bring_up(), []
    lab.backend.to_host[2] = lambda frame: old.append(frame) or frame
    assert lab.trial() == sound.trial()
    replay = b"".join(old)
    lab.backend.to_host[2] = every(2, lambda frame: replay + frame, Firing)
    assert lab.trial() == sound.trial()
    assert lab.fleet.motes[2].tally["stale"] > len(old)
    assert lab.voids == []


def test_garbage_at_boot_is_passed_over(make_lab):
    lab, noise = make_lab(), iter([random.Random(1).randbytes(3000) + b"\x7d"])
    lab.backend.to_host[1] = lambda frame: next(noise, b"") + frame
    assert 1 in lab.bring_up().trial()
    assert lab.fleet.motes[1].decoder.damaged
    assert lab.steps(1) == []


def test_lost_acks_cost_nothing(lab):
    retries = [mote.tally["retries"] for mote in lab.fleet.usable]
    lab.backend.to_host = dict.fromkeys(range(5), every(1, lambda frame: b"", framing.Ack))
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert [mote.tally["retries"] for mote in lab.fleet.usable] == retries


def test_a_command_whose_ack_and_answer_are_lost_is_repeated_safely(lab):
    mixes = []
    lab.backend.on_mix = lambda: mixes.append(lab.backend.now())
    lose = every(1, lambda frame: b"" if len(mixes) == 1 else frame, framing.Ack | Done)
    lab.backend.to_host = dict.fromkeys(range(1, 5), lose)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert (len(mixes), lab.voids) == (2, [])


def test_a_line_that_loses_every_report_is_the_racks_fault(lab):
    lab.backend.to_host[2] = every(1, lambda frame: b"", Report)
    lab.backend.emulator.air.cut.add((2, 0))  # the copy by radio too
    assert list(lab.trial()) == [1, 3, 4, 5]
    assert "serial line loses messages" in lab.quarantined[2]


def test_a_stalled_host_voids_the_trial_and_blames_nobody(lab):
    held = []

    def stall():
        for id in range(5):
            lab.backend.to_host[id] = lambda frame, id=id: held.append((id, frame)) or b""
        lab.backend.after(6.5, release)

    def release():
        for id in range(5):
            backlog = iter([b"".join(frame for sender, frame in held if sender == id)])
            lab.backend.to_host[id] = lambda frame, backlog=backlog: next(backlog, b"") + frame

    lab.mid_trial(stall)
    assert list(lab.trial()) == [1, 2, 3, 4]
    assert "silent for 6 s" in lab.voids[0]
    assert (len(lab.voids), lab.quarantined) == (1, {})


def test_firmware_that_acks_a_command_and_ignores_it_fails(lab):
    def swallow(mote):
        def to_mote(data):
            (packet,) = framing.Decoder().feed(data)
            if packet.type != 0x51:
                return data
            lab.fleet.motes[mote].receive(framing.encode(framing.Ack(packet.sequence)))
            return b""

        return to_mote

    lab.backend.to_mote = {id: swallow(id) for id in range(6)}
    with pytest.raises(Suspicion, match=r"never answers it.*no answer to configure"):
        lab.trial()
    assert lab.quarantined == {}


def test_a_line_that_loses_long_commands_is_the_racks_fault(lab):
    lab.backend.to_mote[3] = lambda data: data[:20]
    assert list(lab.trial()) == [1, 2, 4, 5]
    assert "no answer to configure" in lab.quarantined[3]
