"""The transmit command, heard by a second base station."""

from itertools import pairwise

import pytest

from bare_rack import BareRack
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import load_image
from desync_hil.wire import air, commands, ticks
from desync_hil.wire.commands import transmit
from desync_hil.wire.messages import Done, Heard, Status, Transmitted
from desync_hil.wire.settings import Role, Settings
from seeded_faults import build_changed

US = ticks.TICKS_PER_SECOND / 1e6


def base_stations(*images):
    rack = BareRack([image.data for image in images]).run(0.2)
    for id in range(len(images)):
        rack.send(id, commands.configure(Settings(id, Role.BASE)))
    return rack


@pytest.fixture
def rack():
    return base_stations(*[shipped_image()] * 3)


def heard(rack, id=1):
    return [(each.frame, each.intact) for each in rack.messages(id, Heard)]


def test_frames_of_any_length_arrive_whole_with_a_good_or_a_bad_fcs(rack):
    expected = []
    for length in (1, 2, 13, 124, 125):
        frame = bytes(range(126 - length, 126))
        rack.send(0, transmit(length, frame), wait=0.04)
        rack.send(0, transmit(1000 + length, air.with_bad_fcs(frame), raw=True), wait=0.04)
        expected += [(frame, True), (frame, False)]
    assert heard(rack) == expected
    rack.send(1, transmit(1, b"back"))
    assert heard(rack, 0) == [(b"back", True)], "the sender checks the FCS again"


def test_frames_too_short_for_an_fcs_do_not_upset_a_receiver(rack):
    for length in range(3):
        rack.send(0, transmit(1 + length, bytes(length), raw=True))
    rack.send(0, transmit(9, b"next"))
    assert [each.frames for each in rack.messages(0, Transmitted)] == [1] * 4
    assert heard(rack) == [(b"", True), (b"next", True)]  # two zeros are the FCS of nothing


def test_a_repeat_sends_no_frame_but_tells_the_outcome_again(rack):
    command = transmit(7, b"abc", count=5, gap_us=10_000)
    rack.send(0, command).send(0, command, wait=0.1).send(0, command)
    first, again = rack.messages(0, Transmitted)
    assert first[2:] == again[2:]
    assert (first.number, first.frames) == (7, 5)
    times = [each.sfd for each in rack.messages(1, Heard)]
    assert len(times) == 5
    assert all(10_480 < (b - a) / US < 10_900 for a, b in pairwise(times))
    assert first.last_sfd - first.first_sfd == pytest.approx(times[-1] - times[0], abs=30 * US)


@pytest.mark.parametrize(
    "ending", [transmit(2, b"", count=0), commands.configure(Settings(0, Role.BASE))]
)
def test_a_flood_can_be_ended(rack, ending):
    rack.send(0, transmit(1, air.with_bad_fcs(bytes(100)), count=60_000, raw=True), wait=0.05)
    rack.send(0, ending, wait=0.3)
    so_far = len(heard(rack))
    rack.send(1, transmit(1, b"back"), wait=0.1)
    assert 5 < so_far == len(heard(rack))
    assert heard(rack, 0) == [(b"back", True)]


@pytest.mark.parametrize("cca", [True, False])
def test_only_a_frame_without_cca_goes_out_over_another(rack, cca):
    rack.send(0, transmit(1, bytes(125), cca=False), wait=0.012)
    rack.send(1, transmit(1, b"mine", cca=cca), wait=0.05)
    assert [intact for _, intact in heard(rack, 2)] == ([True, True] if cca else [False])
    rack.send(2, transmit(1, b"next"))
    assert heard(rack)[-1] == (b"next", True), "nothing is left of a reception cut short"


def test_refusals(rack):
    good = transmit(1, b"x")
    rack.send(2, commands.configure(Settings(2, Role.NODE))).send(2, good)
    assert rack.messages(2, Done)[-1].status == Status.WRONG_ROLE
    for arguments, status in [
        (good.arguments[:8], Status.BAD_LENGTH),
        (good.arguments + bytes(125), Status.BAD_LENGTH),
        (transmit(1, bytes(127), raw=True).arguments + b"x", Status.BAD_LENGTH),
        (transmit(0, b"x").arguments, Status.BAD_VALUE),
        (transmit(1, b"x", gap_us=60_000_001).arguments, Status.BAD_VALUE),
        (b"\0\1\4" + good.arguments[3:], Status.BAD_VALUE),
    ]:
        rack.send(0, good._replace(arguments=arguments), wait=0.03)
        assert rack.messages(0, Done)[-1].status == status
    assert not heard(rack)


def test_frames_that_queue_in_a_busy_receiver_keep_their_own_times():
    dawdle = "{ timer_delay(MICROSECONDS(3000)); cc2420_service_received(); }"
    slow = load_image(build_changed(["imote2/main.c", "cc2420_service_received();", dawdle]))
    rack = base_stations(shipped_image(), shipped_image(), slow)
    rack.send(0, transmit(1, b"queued", count=9, cca=False), wait=0.1)
    prompt, late = ([each.sfd for each in rack.messages(id, Heard)] for id in (1, 2))
    assert len(prompt) == 9
    assert prompt[2] - prompt[0] < 3000 * US, "three frames arrive in one dawdle"
    assert [each - late[0] for each in late] == pytest.approx(
        [each - prompt[0] for each in prompt], abs=50 * US
    )
