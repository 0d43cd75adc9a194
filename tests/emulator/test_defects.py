"""Hardware that a test breaks on purpose, and a main loop that it holds up."""

import pytest

from bare_rack import BareRack
from chips import FIFOP, GEDR, GRER, SELECT, SFD, SSCR0, SSDR, SSSR, Chips, Room
from desync_hil.imote2 import Defect
from desync_hil.rack.firmware import shipped_image
from desync_hil.wire.messages import Fault, Hello, ResetCause
from small_programs import registers, start


@pytest.mark.parametrize(
    ("defect", "faults"),
    [
        (Defect.PMIC_MUTE, Fault.PMIC | Fault.NO_RADIO),
        (Defect.I2C_STUCK, Fault.PMIC | Fault.NO_RADIO),
        (Defect.RADIO_MUTE, Fault.NO_RADIO),
        (Defect.SSP_STUCK, Fault.NO_RADIO),
        (Defect.CRYSTAL_DEAD, Fault.RADIO_CRYSTAL),
    ],
)
def test_a_defect_outlasts_a_reset_until_it_is_mended(defect, faults):
    rack = BareRack([shipped_image().data])
    board = rack.emulator.boards[0]
    for defects in (defect, defect, Defect.NONE):
        board.set_defects(defects)
        board.reset()
        rack.run(0.3)
    assert [each.faults for each in rack.messages(0, Hello)] == [faults, faults, 0]


def test_the_pmic_can_miss_one_transfer():
    rack = BareRack([shipped_image().data]).run(0.3)
    board = rack.emulator.boards[0]
    for call in (board.pmic_calls, board.pmic_calls + 1):
        board.set_defects(Defect.NONE, call)
        board.reset()
        rack.run(0.3)
    assert [each.faults for each in rack.messages(0, Hello)] == [0, Fault.PMIC, 0]


def test_the_spi_port_can_hang_at_one_word_until_it_is_disabled():
    chips = Chips()
    chips.power_radio()
    chips.board.set_defects(Defect.NONE, hung_word=chips.board.spi_words + 3)
    chips.set_pin(SELECT, False)
    chips.shift(0x1C, 0)
    chips[SSDR] = 0x7F  # would complete a write to IOCFG0
    chips.wait(1e-3)
    assert not chips[SSSR] & 0x08
    chips.set_pin(SELECT, True)
    chips[SSCR0], chips[SSCR0] = 0x107, 0x187
    assert chips.spi(0x5C, 0, 0)[1:] == b"\x00\x40"


@pytest.mark.parametrize("defect", [Defect.NONE, Defect.SFD_UNSEEN])
def test_an_edge_of_sfd_can_go_undetected(defect):
    room = Room()
    sender, hearer, _ = room.radios
    hearer.board.set_defects(defect)
    hearer[GRER] = 1 << SFD
    sender.send(b"one")
    room.wait(2e-3)
    assert hearer.pin(SFD, GEDR) == (not defect)
    assert hearer.read() == (b"one", True)


@pytest.mark.parametrize("cause", ResetCause)
def test_a_reset_can_have_any_cause(cause):
    rack = BareRack([shipped_image().data]).run(0.3)
    rack.emulator.boards[0].reset(cause)
    assert [each.reset_cause for each in rack.run(0.3).messages(0, Hello)] == [1, cause]


def test_fifop_rises_again_for_a_frame_that_waited_behind_another():
    room = Room()
    sender, hearer, _ = room.radios
    for body in (b"one", b"two"):
        sender.send(body)
        room.wait(2e-3)
    assert hearer.pin(FIFOP)
    assert hearer.read() == (b"one", True)
    assert hearer.pin(FIFOP)
    assert hearer.read() == (b"two", True)


def test_handlers_run_while_the_main_loop_is_held():
    rack = start("""
        mov r0, #0; mov r1, #0; alarm 3250; unmask
    1:  add r0, #1; b 1b
    irq: add r1, #1; poke OSSR, 1; poke OSCR, 0; subs pc, lr, #4
    """).run(0.0005)
    rounds = registers(rack)[0]
    rack.emulator.boards[0].hold_main_loop(0.0102)
    assert registers(rack.run(0.01))[:2] == [rounds, 10]
    assert registers(rack.run(0.001))[0] > rounds


def test_a_held_main_loop_is_no_hang_and_ends_with_the_watchdogs_reset():
    rack = BareRack([shipped_image().data]).run(0.2)
    rack.emulator.boards[0].hold_main_loop(60)
    causes = [each.reset_cause for each in rack.run(10).messages(0, Hello)]
    assert causes == [ResetCause.HARDWARE, ResetCause.WATCHDOG]
