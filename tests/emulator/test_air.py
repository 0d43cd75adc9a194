"""The CC2420 and the air, driven over SPI with no CPU."""

import random

import pytest

from desync_hil.emulator.air import Air
from desync_hil.emulator.cc2420.spi import SpiPort
from desync_hil.emulator.cc2420.transceiver import Pins, Transceiver
from desync_hil.emulator.timeline import Timeline

SXOSCON, SRXON, STXON, STXONCCA, SFLUSHRX = 1, 3, 4, 5, 8
SENDING = 0x08


class Radio:
    def __init__(self, number, air):
        self.timeline = Timeline([], number)
        self.chip = Transceiver(number, self.timeline, air)
        self.port = SpiPort(self.timeline, self.chip)
        self.levels, self.sfd_edges = {}, []
        self.chip.pins = Pins(*(self._pin(name) for name in ("fifo", "fifop", "sfd", "cca")))
        for switch in (self.chip.set_supply, self.chip.set_regulator, self.chip.set_reset_pin):
            switch(True)

    def _pin(self, name):
        def drive(high):
            if name == "sfd" and high != self.levels.get(name, False):
                self.sfd_edges.append(self.timeline.now)
            self.levels[name] = high

        return drive

    def spi(self, *data):
        self.port.set_select_pin(False)
        answer = bytes(self.port.exchange(byte, 1) for byte in data)
        self.port.set_select_pin(True)
        return answer

    def send(self, body, strobe=STXON):
        self.spi(0x3E, len(body) + 2, *body)
        return bool(self.spi(strobe, 0)[1] & SENDING)

    def read(self):
        """The next frame's body, and whether its FCS was good."""
        frame = self.spi(0x7F, *bytes(self.spi(0x7F, 0)[1]))[1:]
        return frame[:-2], bool(frame[-1] & 0x80)


class Room:
    def __init__(self, loss=0.0):
        self.air = Air(random.Random(1), loss)
        self.radios = [Radio(number, self.air) for number in range(3)]
        self.now = 0.0
        for step in ((SXOSCON,), (0x11, 0x02, 0xE2), (0x1C, 0, 0x7F), (SRXON,)):
            self.wait(1.1e-3)
            for radio in self.radios:
                radio.spi(*step)
        self.wait(1e-3)

    def wait(self, seconds):
        self.now += seconds
        for timeline in (radio.timeline for radio in self.radios):
            while timeline.events and timeline.events[0][0] <= self.now:
                timeline.now = timeline.events[0][0]
                timeline.run_due()
            timeline.now = self.now


@pytest.fixture
def room():
    return Room()


def test_a_frame_takes_its_air_time(room):
    sender, receiver, _ = room.radios
    began = room.now
    sender.send(b"hello")
    room.wait(2e-3)
    assert [(at - began) * 1e6 for at in sender.sfd_edges] == pytest.approx([352, 352 + 8 * 32])
    assert [(at - began) * 1e6 for at in receiver.sfd_edges] == pytest.approx([355, 355 + 8 * 32])
    assert receiver.levels["fifop"]
    assert receiver.read() == (b"hello", True)
    assert not receiver.levels["fifop"]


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
    assert not other.levels["fifop"]
    assert room.radios[2].read() == (b"x" * 20, True)


def test_cca_refuses_a_busy_channel_until_it_clears(room):
    room.radios[0].send(b"x" * 10)
    room.wait(250e-6)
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
    assert not any(radio.levels["fifop"] for radio in room.radios)


def test_a_lost_frame_is_lost_to_all_at_the_stated_rate():
    room, heard = Room(loss=0.1), []
    for _ in range(1000):
        room.radios[0].send(b"x")
        room.wait(2e-3)
        heard.append([radio.levels["fifop"] for radio in room.radios[1:]])
        for radio in room.radios:
            radio.spi(SFLUSHRX)
    assert all(one == other for one, other in heard)
    assert 60 < heard.count([False, False]) < 140


def test_an_overflow_shows_on_the_pins_and_stops_reception_until_flushed(room):
    sender, receiver, _ = room.radios
    for _ in range(3):
        sender.send(bytes(70))
        room.wait(5e-3)
    receiver.chip.update_fifo_and_cca()
    assert (receiver.levels["fifop"], receiver.levels["fifo"]) == (True, False)
    assert len(receiver.sfd_edges) == 4
    receiver.spi(SFLUSHRX)
    sender.send(b"again")
    room.wait(2e-3)
    assert receiver.read() == (b"again", True)


def test_a_second_frame_raises_fifop_again(room):
    sender, receiver, _ = room.radios
    for body in (b"one", b"two"):
        sender.send(body)
        room.wait(2e-3)
    assert (receiver.read()[0], receiver.levels["fifop"]) == (b"one", True)
    assert (receiver.read()[0], receiver.levels["fifop"]) == (b"two", False)
