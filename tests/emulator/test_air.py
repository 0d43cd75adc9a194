"""The CC2420 and the air, driven over SPI with no CPU."""

import pytest

from chips import (
    FIFO,
    FIFOP,
    SENDING,
    SFD,
    SFLUSHRX,
    SRXON,
    STXON,
    STXONCCA,
    Room,
)


@pytest.fixture
def room():
    return Room()


def test_a_frame_takes_its_air_time(room):
    sender, receiver, _ = room.radios
    sender.load(b"hello")
    sender.spi(STXON)
    sent, received = room.edges(1e-3, (sender, SFD), (receiver, SFD))
    assert sent == pytest.approx([352, 352 + 8 * 32], abs=1.3)
    assert received == pytest.approx([at + 3 for at in sent])
    assert receiver.pin(FIFOP)
    assert receiver.read() == (b"hello", True)
    assert not receiver.pin(FIFOP)


def test_the_fcs_is_crc_16_kermit(room):
    room.radios[1].spi(0x11, 0x02, 0xC2)  # no automatic FCS, so it is passed on as it is
    room.radios[0].send(b"123456789")
    room.wait(2e-3)
    assert room.radios[1].spi(0x7F, *bytes(12))[-2:] == (0x2189).to_bytes(2, "little")


def test_another_channel_neither_hears_nor_is_busy(room):
    sender, other, _ = room.radios
    other.spi(0x18, 0x41, 0xB0, SRXON)
    room.wait(1e-3)
    sender.send(b"x" * 20)
    room.wait(400e-6)
    assert other.send(b"y", STXONCCA)
    room.wait(2e-3)
    assert not other.pin(FIFOP)
    assert room.radios[2].read() == (b"x" * 20, True)


def test_cca_refuses_a_busy_channel_until_it_clears(room):
    room.radios[0].send(b"x" * 10)
    room.wait(260e-6)
    assert not room.radios[1].send(b"y", STXONCCA)
    room.wait(1e-3)
    assert room.radios[1].spi(STXONCCA, 0)[1] & SENDING


def test_two_strobes_within_the_turnaround_collide(room):
    first, second, listener = room.radios
    assert first.send(b"first", STXONCCA)
    room.wait(100e-6)
    assert second.send(b"second", STXONCCA)
    room.wait(2e-3)
    assert listener.read()[1] is False
    assert not any(radio.pin(FIFOP) for radio in room.radios)


def test_a_lost_frame_is_lost_to_all_at_the_stated_rate():
    room, heard = Room(loss=0.1), []
    for _ in range(1000):
        room.radios[0].send(b"x")
        room.wait(2e-3)
        heard.append([radio.pin(FIFOP) for radio in room.radios[1:]])
        for radio in room.radios:
            radio.spi(SFLUSHRX)
    assert all(one == other for one, other in heard)
    assert 60 < heard.count([False, False]) < 140


def test_an_overflow_shows_on_the_pins_and_stops_reception_until_flushed(room):
    sender, receiver, _ = room.radios
    for _ in range(3):
        sender.send(bytes(70))
        room.wait(5e-3)
    assert (receiver.pin(FIFOP), receiver.pin(FIFO)) == (True, False)
    assert receiver.board.inspect().radio_overflows == 1
    receiver.spi(SFLUSHRX)
    sender.send(b"again")
    room.wait(2e-3)
    assert receiver.read() == (b"again", True)


def test_a_second_frame_raises_fifop_again(room):
    sender, receiver, _ = room.radios
    for body in (b"one", b"two"):
        sender.send(body)
        room.wait(2e-3)
    assert (receiver.read()[0], receiver.pin(FIFOP)) == (b"one", True)
    assert (receiver.read()[0], receiver.pin(FIFOP)) == (b"two", False)
