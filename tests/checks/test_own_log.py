"""What the checks expect of a node's log, against values worked out by hand or published."""

import pytest

from desync_hil.checks.algorithm.own_log import _wrong_move, expected_move
from desync_hil.checks.optional.draws import Draws
from desync_hil.wire.messages import Firing
from desync_hil.wire.settings import Role, Settings

DESYNC = Settings(1, Role.NODE, algorithm=0, nodes=4, alpha=5_000, period_us=100_000)
PCO = DESYNC._replace(algorithm=1)


def firing(number, own, prev=None, heard=1, sent=True):
    """Times are in ms from 50 ms before the clock wraps."""
    own_ticks, prev_ticks = (round((each - 50) * 3250) % 2**32 for each in (own, prev or 0))
    return Firing(0, 1, number, own_ticks, prev_ticks, (prev is not None) + 2 * sent, heard)


@pytest.mark.parametrize(
    ("settings", "before", "heard_at", "move"),
    [
        (DESYNC, firing(1, 0, -10), 30, 5),
        (DESYNC, firing(1, 0, heard=0), 30, 0),
        (PCO, firing(1, 0), 70, 0),
        (PCO, firing(1, 0), 90, 7.5),
        (PCO, firing(1, 0), 101, 13.5),
    ],
    ids=["midpoint", "no prev", "not listening", "listening", "waiting for the channel"],
)
def test_a_move_is_worked_out_from_the_log(settings, before, heard_at, move):
    expected = expected_move(settings, before, firing(2, 100, heard_at))
    assert expected.moves == pytest.approx([move])
    assert expected.allowance < 0.31


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (firing(1, 0, -10), firing(3, 200, 130)),
        (firing(1, 0, -10), firing(2, 100, 30, heard=2)),
        (firing(1, 0, -10), firing(2, 100, 30, sent=False)),
        (firing(1, 0, -110, heard=0), firing(2, 100, 30)),
    ],
    ids=["a lost message", "two fires", "given up", "an old prev"],
)
def test_a_log_that_does_not_tell_is_not_judged(before, after):
    assert expected_move(DESYNC, before, after) is None


def test_a_fire_that_may_have_come_after_the_due_time_may_move_pco_from_phase_1():
    expected = expected_move(PCO, firing(1, 0), firing(2, 100, 99))
    assert expected.moves == pytest.approx([0.5 * 24, -1 + 0.5 * 25])


@pytest.mark.parametrize(
    ("settings", "before", "heard_at", "due"),
    [
        (PCO._replace(alpha=200), firing(1, 0), 100, 100.5),
        (DESYNC._replace(alpha=9_000), firing(1, 0, -104), 96, 96.4),
    ],
    ids=["pco", "desync"],
)
def test_a_firing_that_is_moved_into_the_past_may_be_logged_as_due_or_as_it_came(
    settings, before, heard_at, due
):
    def is_accepted(own):
        return not _wrong_move(settings, before, firing(2, own, heard_at))

    assert [is_accepted(own) for own in (due, heard_at + 1.5)] == [True, True]
    assert [is_accepted(own) for own in (due - 0.5, heard_at + 3.5)] == [False, False]


def test_a_firing_that_is_moved_but_still_ahead_must_not_be_late():
    assert "moved +8.500 ms, not +7.500" in _wrong_move(PCO, firing(1, 0), firing(2, 108.5, 90))


def test_the_generator_starts_from_the_first_output_of_splitmix64():
    assert Draws(0, 0, 0)._state == 0xE220A8397B1DCDAF
