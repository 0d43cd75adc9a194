"""Getting a rack to run the image, and who is blamed when it does not."""

from binascii import crc_hqx

import pytest

from desync_hil.blame.signs import Suspicion
from desync_hil.errors import RackError
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import Image
from desync_hil.wire import framing


@pytest.fixture
def other():
    """The shipped firmware with another build id: its unused vector differs."""
    data = shipped_image().data
    return Image(data[:20] + b"\xfe\xff\xff\xea" + data[24:], "other.bin")


def tinyos1_frame(_):
    body = bytes.fromhex("42 02 0108 01 ffff ffff 04 22 0100")
    return b"\x7e" + body + crc_hqx(body, 0).to_bytes(2, "little") + b"\x7e"


def test_only_motes_with_another_image_are_flashed(make_lab, other):
    lab = make_lab().preload()
    lab.boards[3].program(other.data)
    assert lab.bring_up().backend.flashed == [3]
    assert lab.events == [(3, "flash", "the shipped firmware, verified")]


def test_tinyos_1_firmware_is_flashed_over(make_lab):
    lab = make_lab().preload()
    lab.backend.to_host[2] = tinyos1_frame
    lab.backend.cures["flash", 2] = lab.backend.to_host.clear
    assert 2 in lab.bring_up().trial()
    assert lab.backend.flashed == [2]


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (tinyos1_frame, "TinyOS 1.x firmware is on its line; flash it first"),
        (lambda _: framing.encode(framing.Packet(6, b"hi")), "another TinyOS application"),
        (lambda _: b"\x00\xf8\x80", "only garbage"),
        (lambda _: b"", "nothing comes from its line"),
    ],
)
def test_with_no_flasher_what_is_on_the_line_is_named(make_lab, output, cause):
    lab = make_lab(flasher="none").preload()
    lab.backend.to_host[2] = output
    assert list(lab.bring_up(None).quarantined) == [2]
    assert cause in lab.quarantined[2]


def test_missing_motes_are_waited_for_together_and_left_out(make_lab, other):
    lab = make_lab(nodes=6).preload(other)
    lab.backend.down = dict.fromkeys([2, 3, 5], "not attached")
    assert lab.bring_up().quarantined == dict.fromkeys([2, 3, 5], "not attached")
    assert lab.backend.flashed == [0, 1, 4, 6]
    assert lab.fleet.seconds < 35
    assert list(lab.trial(nodes=3)) == [1, 4, 6]


def test_a_mote_that_was_left_switched_off_is_switched_on_and_flashed(make_lab):
    lab = make_lab()
    lab.backend.down[2] = "not attached"
    lab.backend.cures["power cycle", 2] = lambda: lab.backend.after(5, lab.backend.down.clear)
    lab.preload().boards[2].set_power(False)
    assert 2 in lab.bring_up().trial()
    assert lab.steps(2) == ["retry", "reset", "power cycle", "recovered"]


def test_a_failed_flash_is_repeated_then_tried_after_a_power_cycle(make_lab, other):
    lab = make_lab().preload(other)
    lab.backend.broken = {("flash", 1): "chain 1 is dead", ("flash", 2): "chain 2 is dead"}
    lab.backend.cures["power cycle", 1] = lambda: lab.backend.broken.pop(("flash", 1))
    assert lab.bring_up().quarantined == {2: "flashing failed: chain 2 is dead"}
    assert lab.steps(1) == ["retry", "power cycle"]


def test_a_tool_that_fails_on_every_mote_is_one_error(make_lab):
    lab = make_lab()
    lab.backend.broken = {("flash", id): "there is no program openocd" for id in range(5)}
    with pytest.raises(RackError, match="motes 0, 1, 2, 3, 4: flashing failed: there is no"):
        lab.bring_up()
    assert lab.steps(0) == ["retry", "quarantine"]


def test_a_command_that_ends_with_0_and_flashes_nothing_is_an_error(make_lab, other):
    lab = make_lab(flasher="command").preload(other)
    lab.backend.on_flash = lambda mote, image: None
    with pytest.raises(RackError, match=r"motes 0, 1, 2, 3, 4: .*though the flasher ended with"):
        lab.bring_up()


def test_a_verified_image_that_announces_another_build_fails(make_lab, other):
    lab = make_lab()
    lab.backend.on_flash = lambda mote, image: lab.preload(other)
    with pytest.raises(Suspicion, match=f"announces build {other.build_id:08x}"):
        lab.bring_up()


@pytest.mark.parametrize("was_blank", [False, True])
def test_firmware_that_never_speaks_fails(make_lab, other, was_blank):
    lab = make_lab() if was_blank else make_lab().preload()
    write = lab.backend.on_flash

    def on_flash(mote, image):
        write(mote, image)
        lab.backend.to_host[mote] = (lambda frame: b"") if image is other else bytes

    lab.backend.on_flash = on_flash
    with pytest.raises(Suspicion, match=r"other\.bin was written.*though their lines work"):
        lab.bring_up(other)
    assert len(lab.backend.flashed) == 5 + was_blank  # the shipped firmware, as a control


@pytest.mark.parametrize("is_shipped", [False, True])
def test_lines_that_carry_nothing_are_not_the_firmwares_fault(make_lab, other, is_shipped):
    lab = make_lab()
    for mote in lab.boards:
        lab.backend.mute(mote)
    with pytest.raises(RackError, match="try the other USB interface"):
        lab.bring_up(shipped_image() if is_shipped else other)


def test_firmware_that_announces_itself_and_hears_nothing_fails(make_lab):
    lab = make_lab()
    lab.backend.to_mote = dict.fromkeys(lab.boards, lambda data: b"")
    with pytest.raises(Suspicion, match="announces itself but answers no command"):
        lab.bring_up()


def test_swapped_ids_are_found_by_uid_before_anything_is_flashed(make_lab, other):
    sound = make_lab().bring_up()
    uid = {id: f"{mote.hello.unique_id:08x}" for id, mote in sound.fleet.motes.items()}
    lab = make_lab(uids={1: uid[2], 2: uid[1]}).preload(other)
    with pytest.raises(RackError, match="the board of mote 2 is on the port of mote 1"):
        lab.bring_up()
    assert lab.backend.flashed == []


def test_swapped_cables_are_found_when_a_flash_restarts_another_mote(make_lab, other):
    lab = make_lab().preload()
    lab.boards[2].program(other.data)
    lab.backend.cables = {1: 2, 2: 1}
    with pytest.raises(RackError, match="the flash of mote 1 restarted mote 2 instead"):
        lab.bring_up()


def test_a_preflashed_mote_with_an_odd_build_is_left_out(make_lab, other):
    lab = make_lab(flasher="none").preload()
    lab.boards[3].program(other.data)
    assert list(lab.bring_up(None).quarantined) == [3]
    assert "flash them all alike" in lab.quarantined[3]
