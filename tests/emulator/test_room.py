"""What a room adds to the air, as the CC2420 shows it over SPI."""

import pytest

from chips import CCA, FIFOP, SFLUSHRX, SFLUSHTX, SRXON, STXONCCA, Room
from desync_hil.testbed.room import Room as Keys

CHANNEL = 11
BY_ENERGY_ALONE = 0x02, 0x62  # MDMCTRL0 with CCA mode 1, and the usual hysteresis of 2 dB


def room_with(channel=CHANNEL, **keys):
    room = Room()
    room.emulator.air.set_room(Keys(**keys), channel)
    return room


def take(radio):
    """The frame that it holds, if any, and whether its FCS was good."""
    frame = radio.read() if radio.pin(FIFOP) else None
    radio.spi(SFLUSHRX, SFLUSHRX)
    return frame


def deliveries(room, sender, count):
    """For each frame, the radios that got it whole."""
    heard = []
    for _ in range(count):
        room.radios[sender].spi(SFLUSHTX)
        room.radios[sender].send(b"x")
        room.wait(1e-3)
        heard.append({n for n, radio in enumerate(room.radios) if take(radio) == (b"x", True)})
    return heard


def test_each_receiver_loses_frames_on_its_own():
    heard = deliveries(room_with(link_loss=0.5), 0, 200)
    for receivers in (set(), {1}, {2}, {1, 2}):
        assert heard.count(receivers) == pytest.approx(50, abs=25)


def test_a_weak_link_has_one_direction():
    room = room_with(links=[{"from": 0, "to": 1, "loss": 1}])
    assert deliveries(room, 0, 3) == [{2}] * 3
    assert deliveries(room, 1, 3) == [{0, 2}] * 3


def rssi(room, sender, receiver):
    room.radios[sender].spi(SFLUSHTX)
    room.radios[sender].send(b"x")
    room.wait(1e-3)
    frame = room.radios[receiver].spi(0x7F, *bytes(4))
    for radio in room.radios:
        radio.spi(SFLUSHRX, SFLUSHRX)
    return int.from_bytes(frame[3:4], signed=True) - 45


def test_each_link_has_a_level_that_is_the_same_both_ways():
    room = room_with(rssi_dbm=[-85, -40])
    levels = {(a, b): rssi(room, a, b) for a in range(3) for b in range(3) if a != b}
    assert all(-85 <= level <= -40 and level == levels[b, a] for (a, b), level in levels.items())
    assert len(set(levels.values())) > 1


def set_power(radio, level):
    radio.spi(0x15, 0xA0, 0xE0 | level)


@pytest.mark.parametrize(
    ("power", "share"), [(31, 0), (23, 0), (21, 0.07), (19, 0.79), (15, 1)], ids=str
)
def test_a_frame_survives_another_by_how_much_stronger_it_is(power, share):
    """The other is 0, 3, 4, 5 and 7 dB weaker."""
    first, second, listener = (room := Room()).radios
    set_power(second, power)
    survived = 0
    for _ in range(100):
        assert first.send(b"first")
        room.wait(100e-6)
        assert second.send(b"second")
        room.wait(2e-3)
        survived += take(listener)[1]
        for radio in (first, second):
            radio.spi(SFLUSHTX, SFLUSHRX, SFLUSHRX)
    assert survived / 100 == pytest.approx(share, abs=(share * (1 - share)) ** 0.5 / 3)


def test_frames_that_overlap_add_their_powers():
    first, second, listener = (room := room_with(rssi_dbm=[-80, -80])).radios
    first.send(bytes(100))
    second.send(bytes(100))
    room.wait(1e-3)
    readings = []
    for _ in range(50):
        readings.append(int.from_bytes(listener.spi(0x53, 0, 0)[2:], signed=True) - 45)
        room.wait(16e-6)
    assert (min(readings), max(readings)) == (-77 - 2, -77 + 2)


@pytest.mark.parametrize(("dbm", "is_clear"), [(-77, False), (-78, True)])
def test_the_channel_turns_busy_at_the_threshold(dbm, is_clear):
    sender, _, listener = (room := room_with(rssi_dbm=[dbm, dbm])).radios
    listener.spi(0x11, *BY_ENERGY_ALONE)
    sender.send(bytes(100))
    room.wait(1e-3)
    assert listener.pin(CCA) == is_clear


@pytest.mark.parametrize(("dbm", "is_clear"), [(-79, False), (-80, True)])
def test_a_busy_channel_clears_only_below_the_hysteresis(dbm, is_clear):
    first, second, listener = (room := room_with(rssi_dbm=[dbm, dbm])).radios
    listener.spi(0x11, *BY_ENERGY_ALONE)
    first.send(bytes(100))
    second.send(bytes(20))
    room.wait(700e-6)
    assert not listener.pin(CCA)
    room.wait(1e-3)
    assert listener.pin(CCA) == is_clear


@pytest.mark.parametrize(("channel", "expected"), [(CHANNEL, 0.3), (13, 0.3), (14, 0)])
def test_wifi_keeps_senders_waiting_on_the_channels_that_it_covers(channel, expected):
    room, waits = room_with(channel, busy=0.3), 0
    for _ in range(200):
        room.radios[0].spi(SFLUSHTX)
        waits += not room.radios[0].send(b"x", STXONCCA)
        room.wait(3e-3)
    assert waits / 200 == pytest.approx(expected, rel=0.4)


def test_a_neighbour_sends_tinyos_frames_on_its_own_channel_only():
    room, frames = room_with(neighbour_rate=50), []
    room.radios[1].spi(0x18, 0x41, 0xB0, SRXON)
    while room.emulator.now < 1:
        room.wait(4e-3)
        if room.radios[0].pin(FIFOP):
            frames.append(room.radios[0].read())
    assert len(frames) == pytest.approx(50, rel=0.35)
    assert all(is_good and body[3:5] == b"\x22\x00" for body, is_good in frames)
    assert not room.radios[1].pin(FIFOP)
