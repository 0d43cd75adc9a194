"""The DA9030's events and its watchdog."""

import pytest

from bare_rack import BareRack
from chips import Chips
from desync_hil.imote2 import Defect
from desync_hil.rack.image import load_image
from seeded_faults import build_changed

PIDBR, PICR = 0x40F00188, 0x40F00190
START, STOP, NAK = 1, 2, 4
LINE = 1  # the GPIO that is low for an event


def transfer(chips, *steps):
    for byte, flags in steps:
        chips[PIDBR], chips[PICR] = byte, 0x68 | flags
        chips.wait(250e-6)
    return chips[PIDBR]


def write(chips, register, value):
    transfer(chips, (0x92, START), (register, 0), (value, STOP))


def read(chips, register):
    return transfer(chips, (0x92, START), (register, STOP), (0x93, START), (0, NAK | STOP))


def take_events(chips):
    return int.from_bytes(bytes(read(chips, register) for register in (1, 2, 3)), "little")


@pytest.fixture
def chips():
    """With no event pending."""
    chips = Chips()
    take_events(chips)
    return chips


def test_the_events_of_usb_power_are_pending_from_the_start():
    chips = Chips()
    assert not chips.pin(LINE)
    assert take_events(chips) == 0x3808
    assert chips.pin(LINE)


def test_the_button_is_the_first_event(chips):
    chips.board.press_button()
    assert (chips.pin(LINE), take_events(chips)) == (False, 1)


@pytest.mark.parametrize("bit", [0, 7, 8, 15, 16, 21])
def test_an_event_holds_the_line_low_until_its_own_register_is_read(chips, bit):
    own = 1 + bit // 8
    chips.board.raise_pmic_events(1 << bit)
    assert [read(chips, other) for other in {1, 2, 3} - {own}] == [0, 0]
    assert not chips.pin(LINE)
    assert (read(chips, own), chips.pin(LINE)) == (1 << bit % 8, True)


@pytest.mark.parametrize("bit", [3, 15, 21])
def test_a_masked_event_is_kept_but_leaves_the_line_high(chips, bit):
    write(chips, 5 + bit // 8, 1 << bit % 8)
    chips.board.raise_pmic_events(1 << bit)
    assert (chips.pin(LINE), take_events(chips)) == (True, 1 << bit)


@pytest.mark.parametrize(
    ("control", "defect", "noted"),
    [
        ("write_register(SYSTEM_CONTROL, 0xE8)", Defect.NONE, False),
        ("write_register(SYSTEM_CONTROL, 0x0C)", Defect.NONE, True),
        ("true", Defect.NONE, True),
        ("true", Defect.PMIC_MUTE, False),
    ],
    ids=["as Linux sets it", "not fed", "left alone", "out of reach"],
)
def test_a_watchdog_that_is_left_as_it_starts_is_not_emulated(control, defect, noted):
    old = "write_register(SYSTEM_CONTROL, WATCHDOG_HARMLESS)"
    rack = BareRack([load_image(build_changed(["imote2/pmic.c", old, control])).data])
    board = rack.emulator.boards[0]
    board.set_defects(defect)
    rack.run(2.1)
    found = board.inspect().unmodelled
    assert "the PMIC's watchdog" in found.text if noted else found is None


def test_a_halted_processor_need_not_feed_the_watchdog(chips):
    chips.wait(3)
    assert chips.board.inspect().unmodelled is None


@pytest.mark.slow
def test_firmware_that_misses_a_press_behind_another_event_fails_the_check(suite):
    image = build_changed(["imote2/pmic.c", ") & EVENT_A_BUTTON", ") == EVENT_A_BUTTON"])
    outcome = suite.run(f"--testbed-firmware={image}", "-k=test_check and extras")
    assert outcome.results["verdict"] == "fail"
    assert "a press that followed other events of the PMIC" in outcome.output
