"""The PXA271's units, driven through their registers."""

import pytest

from chips import SPI_BYTE, SSCR1, SSDR, SSSR, Chips

OSSR, OIER, OSCR4, OSMR4, OMCR4 = 0x40A00014, 0x40A0001C, 0x40A00040, 0x40A00080, 0x40A000C0
TIMERS, SSP3 = 7, 0  # interrupt sources


@pytest.fixture
def chips():
    return Chips()


@pytest.mark.parametrize(("control", "hertz"), [(0xC1, 32768), (0xC2, 1000), (0xC4, 1e6)])
@pytest.mark.parametrize("channel", [4, 7, 11])
def test_a_timer_counts_once_written_and_interrupts_on_a_match(chips, channel, control, hertz):
    at = 4 * (channel - 4)
    chips[OMCR4 + at], chips[OSMR4 + at], chips[OIER] = control, 150, 1 << channel
    chips.wait(1)
    assert chips[OSCR4 + at] == 0
    chips[OSCR4 + at] = 50
    chips.wait(98.9 / hertz)
    assert not chips.is_pending(TIMERS)
    chips.wait(1.2 / hertz)
    assert (chips[OSSR], chips.is_pending(TIMERS)) == (1 << channel, True)
    chips[OSSR] = 1 << channel
    chips.wait(10 / hertz)
    assert not chips.is_pending(TIMERS)
    assert chips[OSCR4 + at] in (160, 161)


@pytest.mark.parametrize(("control", "count"), [(0xCA, 50), (0x82, 100), (0x8A, 0)])
def test_a_match_can_zero_or_stop_the_counter_with_no_interrupt_enabled(chips, control, count):
    chips[OMCR4], chips[OSMR4], chips[OSCR4] = control, 100, 0
    chips.wait(0.350)
    assert (chips[OSCR4], chips[OSSR]) == (count, 0)


def test_a_channel_without_a_counter_of_its_own_uses_that_of_channel_4(chips):
    chips[OMCR4], chips[OMCR4 + 4], chips[OSMR4 + 4], chips[OIER] = 0xC2, 0x40, 10, 1 << 5
    chips[OSCR4] = 0
    chips.wait(0.011)
    assert chips[OSSR] == 1 << 5


@pytest.mark.parametrize("threshold", [0, 3])
def test_ssp3_interrupts_while_it_holds_more_than_its_threshold(chips, threshold):
    chips[SSCR1] = 0x80001 | threshold << 10
    for _ in range(threshold + 1):
        chips[SSDR] = 0
    chips.wait((threshold + 0.5) * SPI_BYTE)
    assert not chips.is_pending(SSP3)
    chips.wait(SPI_BYTE)
    assert chips.is_pending(SSP3)
    chips[SSDR]
    assert not chips.is_pending(SSP3)


def test_a_word_cannot_be_read_before_it_has_been_shifted(chips):
    chips[SSDR] = chips[SSDR] = 0
    chips.wait(SPI_BYTE)
    assert [chips.board.cpu.read(SSDR) for _ in range(2)] == [0, None]


def test_a_seventeenth_unread_word_overruns(chips):
    for count in range(1, 18):
        chips[SSDR] = 0
        chips.wait(SPI_BYTE)
        assert bool(chips[SSSR] & 0x80) == (count == 17)


def test_bytes_beyond_the_uart_s_fifo_are_lost_and_counted(chips):
    chips[0x40E0005C] |= 2 << 28
    for offset, value in ((12, 0x80), (0, 8), (12, 3), (8, 1), (4, 0x40)):
        chips[0x40700000 + offset] = value
    chips.board.write(bytes(range(70)))
    chips.wait(0.01)
    assert (chips[0x40700014] & 3, chips.board.inspect().uart_overruns) == (3, 6)
    assert [chips[0x40700000] for _ in range(64)] == list(range(64))
    assert chips[0x40700014] & 3 == 0


@pytest.mark.parametrize(("control", "is_emptied"), [(0x01, False), (0x05, True), (0x00, True)])
def test_the_uart_s_fifo_loses_its_unsent_bytes_when_reset_or_switched(chips, control, is_emptied):
    chips[0x40700008] = 1
    for _ in range(20):
        chips[0x40700000] = 0
    chips[0x40700008] = control
    assert not chips[0x40700014] & 0x40
    chips.wait(100e-6)
    assert bool(chips[0x40700014] & 0x40) == is_emptied
