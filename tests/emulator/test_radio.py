"""The CC2420's power-up, acknowledgements, address recognition and signal strength."""

import pytest

from chips import (
    CCA,
    FIFOP,
    GEDR,
    GRER,
    SACK,
    SACKPEND,
    SELECT,
    SFD,
    SFLUSHTX,
    STXON,
    STXONCCA,
    SXOSCON,
    Chips,
    Room,
)

READ_ID = (0x5E, 0, 0)


@pytest.fixture
def room():
    return Room()


def data_frame(pan="2200", address="0500", control="6188"):
    """It asks for an acknowledgement, and its sequence number is 7."""
    return bytes.fromhex(f"{control} 07 {pan} {address} 0100 aa")


def recognise(radio, mode=0x0AE2):
    radio.spi(0xE8, 0x80, 0x22, 0, 5, 0)
    radio.spi(0x11, mode >> 8, mode & 0xFF)


def rssi(radio):
    return int.from_bytes(radio.spi(0x53, 0, 0)[2:], signed=True) - 45


@pytest.mark.parametrize(("seconds", "answer"), [(250e-6, b"\0\0"), (580e-6, b"\x23\x3d")])
def test_a_radio_that_wakes_up_selected_answers_once_its_regulator_is_up(seconds, answer):
    radio = Chips()
    radio.set_pin(SELECT, False)
    radio.power_radio(seconds)
    assert radio.shift(*READ_ID)[1:] == answer


def test_the_cca_pin_can_give_an_edge_when_the_crystal_is_stable():
    radio = Chips()
    radio.power_radio()
    radio.spi(0x1D, 0, 0x18)
    radio[radio.of_pin(GRER, CCA)] = 1 << CCA % 32
    radio.spi(SXOSCON)
    radio.wait(0.9e-3)
    assert not radio.is_pending(10)
    radio.wait(0.2e-3)
    assert (radio.is_pending(10), radio.pin(CCA, GEDR)) == (True, True)


@pytest.mark.parametrize(("strobe", "control"), [(SACK, 0x02), (SACKPEND, 0x12)])
def test_a_strobe_acknowledges_and_leaves_the_transmit_fifo_alone(room, strobe, control):
    sender, receiver, _ = room.radios
    recognise(sender)
    receiver.load(b"\x04mine")
    sender.send(data_frame())
    room.wait(1e-3)
    receiver.spi(strobe)
    assert room.edges(1e-3, (receiver, SFD)) == [pytest.approx([352, 352 + 6 * 32], abs=1.3)]
    assert sender.read() == (bytes([control, 0, 7]), True)
    room.radios[2].spi(8)
    receiver.spi(STXON)
    room.wait(1e-3)
    assert room.radios[2].read() == (b"\x04mine", True)


@pytest.mark.parametrize(
    ("frame", "accepted", "acknowledged"),
    [
        (data_frame(), True, True),
        (data_frame(control="4188"), True, False),
        (data_frame(pan="ffff", address="ffff", control="4188"), True, False),
        (data_frame(address="0600"), False, False),
        (data_frame(pan="2300"), False, False),
        (data_frame(control="6588"), False, False),
        (b"\x02\x00\x07", True, False),
    ],
    ids=["ours", "no request", "broadcast", "other mote", "other PAN", "reserved type", "an ack"],
)
def test_address_recognition_and_automatic_acknowledgement(room, frame, accepted, acknowledged):
    sender, receiver, _ = room.radios
    recognise(receiver, 0x0AF2)
    sender.send(frame)
    room.wait(2e-3)
    assert (receiver.pin(FIFOP), sender.pin(FIFOP)) == (accepted, acknowledged)


def test_cca_and_rssi_follow_the_mean_of_eight_symbols(room):
    sender, receiver, _ = room.radios
    quiet = {rssi(receiver) for _ in range(200)}
    assert min(quiet) < max(quiet) < -90
    sender.load(bytes(20))
    sender.spi(STXON)
    ((busy, clear),) = room.edges(1.5e-3, (receiver, CCA))
    assert 32 < busy - 192 < 64
    assert 80 < clear - (352 + 23 * 32) < 112


@pytest.mark.parametrize(("level", "dbm"), [(31, -45), (11, -55), (3, -70)])
def test_signal_strength_follows_the_sender_s_power(room, level, dbm):
    sender, receiver, _ = room.radios
    sender.spi(0x15, 0xA0, 0xE0 | level)
    sender.send(bytes(20))
    room.wait(500e-6)
    assert rssi(receiver) == pytest.approx(dbm, abs=2)
    room.wait(1e-3)
    assert receiver.spi(0x7F, *bytes(23))[-2] == (dbm + 45) % 256
    seen = sender.board.inspect()
    assert (seen.frames_sent, seen.sent_with, seen.listening_on) == (1, {(11, level)}, 11)


def test_a_frame_can_be_loaded_and_changed_while_it_goes_out(room):
    sender, receiver, _ = room.radios
    sender.spi(STXON)
    sender.load(b"time: 0000")
    room.wait(400e-6)
    sender.spi(0x80 | 7, 0, *b"1234")
    room.wait(1e-3)
    assert receiver.read() == (b"time: 1234", True)


def test_a_frame_that_runs_out_of_bytes_is_broken_off(room):
    sender, receiver, _ = room.radios
    sender.spi(0x3E, 20, 1, 2)
    sender.spi(STXON)
    room.wait(2e-3)
    assert receiver.read()[1] is False
    assert [status & 0x20 for status in sender.spi(SFLUSHTX, 0)] == [0x20, 0]


def test_frames_collide_only_where_both_are_in_range(room):
    first, second, listener = room.radios
    room.emulator.air.cut.add((1, 2))
    first.send(b"first")
    second.send(b"second")
    room.wait(2e-3)
    assert listener.read() == (b"first", True)


def test_a_frame_missed_while_out_of_range_is_not_received_later(room):
    sender, receiver, _ = room.radios
    room.emulator.air.cut.add((0, 1))
    for body in (b"missed", b"heard"):
        sender.send(body)
        room.wait(2e-3)
        room.emulator.air.cut.clear()
    assert receiver.read() == (b"heard", True)


def test_a_jammed_channel_is_never_clear_and_carries_nothing(room):
    sender, receiver, _ = room.radios
    room.emulator.air.jammed.add(11)
    assert not sender.send(b"x", STXONCCA)
    sender.spi(STXON)
    room.wait(2e-3)
    assert not receiver.pin(FIFOP)
    room.emulator.air.jammed = {12}
    room.wait(1e-3)
    sender.spi(STXONCCA)
    room.wait(2e-3)
    assert receiver.read() == (b"x", True)
