"""The two tables, row by row."""

from dataclasses import replace

import pytest

from desync_hil.blame import table
from desync_hil.blame.signs import Sign, Suspicion, Trust, Whose
from desync_hil.blame.table import Blame, Evidence, Then, Verdict, response, settle
from desync_hil.errors import FirmwareError, RackError

NEVER = None, None
FIRMWARE, SUSPECT, QUARANTINE, RACK = Then.FIRMWARE, Then.SUSPECT, Then.QUARANTINE, Then.RACK
# On an ideal rack, on sound boards in a room and on a real rack: the first sighting that is acted
# on, and how, if the sign is seen on two boards.
COUNTS = {
    Sign.CRASH: [(1, FIRMWARE), (1, FIRMWARE), (3, FIRMWARE)],
    Sign.HANG: [(1, FIRMWARE), (1, FIRMWARE), (3, FIRMWARE)],
    Sign.UNASKED_BOOT: [(1, FIRMWARE), (1, FIRMWARE), NEVER],
    Sign.STALL: [(1, FIRMWARE), (1, FIRMWARE), NEVER],
    Sign.IGNORED_COMMAND: [(1, FIRMWARE), (1, FIRMWARE), (3, SUSPECT)],
    Sign.DEAF_BASE: [(3, SUSPECT), (5, SUSPECT), (5, SUSPECT)],
    Sign.MISSED_MIX: [(3, SUSPECT), NEVER, NEVER],
    Sign.SPOILT_TRY: [(3, SUSPECT), (3, QUARANTINE), (3, QUARANTINE)],
    Sign.UNFIT_MOTE: [(1, SUSPECT), (1, QUARANTINE), (1, QUARANTINE)],
    Sign.STRANGER: [(3, SUSPECT), (3, SUSPECT), (3, RACK)],
    Sign.NO_RADIO: [(2, SUSPECT)] * 3,
    Sign.FAILED_MIX: [(8, SUSPECT)] * 3,
    Sign.VOID_TRY: [(31, RACK)] * 3,
    Sign.DEAD_IMAGE: [(1, FIRMWARE)] * 3,
    Sign.INNER_FAULT: [(1, FIRMWARE)] * 3,
    Sign.WRONG_ANSWER: [(1, SUSPECT)] * 3,
    Sign.STOPPED_NODE: [(1, SUSPECT)] * 3,
    Sign.BROKEN_LIMIT: [(1, SUSPECT)] * 3,
    Sign.OUTSIDE_MODEL: [(1, SUSPECT)] * 3,
}


def first_action(sign, trust, boards):
    actions = ((times, response(sign, trust, times, boards)) for times in range(1, 100))
    return next((each for each in actions if each[1] is not Then.RETRY), NEVER)


@pytest.mark.parametrize("sign", Sign)
def test_how_often_a_sign_has_to_be_seen(sign):
    assert [first_action(sign, trust, boards=2) for trust in Trust] == COUNTS[sign]


def test_what_stays_with_one_real_board_is_not_held_against_the_firmware():
    assert first_action(Sign.HANG, Trust.REAL, boards=1) == (3, QUARANTINE)
    assert first_action(Sign.DEAF_BASE, Trust.REAL, boards=1) == NEVER


PLAIN = Evidence(Sign.BROKEN_LIMIT, Whose.FIRMWARE, Trust.REAL, has_control=True)
ALONE = {"has_control": False}
CASES = [
    ({"image": Whose.CONTROL, "sign": Sign.CRASH, "trust": Trust.IDEAL}, 0, Blame.RACK),
    ({"image": Whose.CONTROL, "is_convicted": True}, 0, Blame.RACK),
    ({"trust": Trust.IDEAL}, 1, Blame.FIRMWARE),
    ({"trust": Trust.SOUND, "is_in_spoilt_air": True}, 1, Blame.FIRMWARE),
    ({"sign": Sign.CRASH, "has_air_changed": True}, 1, Blame.FIRMWARE),
    ({"sign": Sign.STALL, "trust": Trust.SOUND}, 1, Blame.FIRMWARE),
    ({"is_convicted": True}, 2, Blame.FIRMWARE),
    ({"has_air_changed": True, "is_complete": True}, 3, Blame.RACK),
    ({"is_air_poor": True, "is_complete": True, **ALONE}, 4, Blame.RACK),
    ({"sign": Sign.NO_RADIO, "can_repeat": False, "is_complete": True, **ALONE}, 5, Blame.RACK),
    ({"has_control_failed": True}, 6, Blame.RACK),
    ({"has_image_passed": True}, 7, Blame.UNREPEATED),
    ({"is_complete": True, "is_air_poor": True}, 8, Blame.FIRMWARE),
    ({"is_complete": True, **ALONE}, 9, Blame.NO_CONTROL),
]


@pytest.mark.parametrize(("known", "row", "blame"), CASES)
def test_each_ruling(known, row, blame):
    ruling = settle(replace(PLAIN, **known))
    assert (table.RULINGS.index(ruling), ruling.blame) == (row, blame)


def test_no_ruling_is_left_untested():
    assert {row for _, row, _ in CASES} == set(range(len(table.RULINGS)))


@pytest.mark.parametrize("sign", [Sign.NO_RADIO, Sign.WRONG_ANSWER, Sign.OUTSIDE_MODEL])
@pytest.mark.parametrize("known", [{}, ALONE, {"is_air_poor": True}, {"trust": Trust.SOUND}])
def test_a_suspicion_stays_open_until_the_evidence_is_in(sign, known):
    assert settle(replace(PLAIN, sign=sign, **known)) is None


@pytest.mark.parametrize("blame", Blame)
def test_only_a_conviction_says_where_to_look_in_the_firmware(blame):
    suspicion = Suspicion(Sign.NO_RADIO, Whose.FIRMWARE, "silence", text="silence; mend the driver")
    error = Verdict(blame, "of this").error(suspicion)
    convicts = blame in (Blame.FIRMWARE, Blame.NO_CONTROL)
    assert type(error) is (FirmwareError if convicts else RackError)
    assert ("silence" in str(error), "mend the driver" in str(error)) == (True, convicts)
