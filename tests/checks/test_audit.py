import pytest

from desync_hil.analysis.recording import NodeLog, Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support import audit
from desync_hil.wire.messages import Firing
from desync_hil.wire.ticks import TICKS_PER_SECOND

SLOT, LIMIT = TICKS_PER_SECOND // 4, TICKS_PER_SECOND // 100
ERRORS = {"g": 0, "-": 3 * LIMIT, ">": LIMIT + 1, "<": -LIMIT + 1}


def trial(firings, k=None, after=None):
    """`firings` has a letter for each: good, bad, a tick too long, or only just not too short."""
    log = NodeLog(TICKS_PER_SECOND)
    for number, letter in enumerate(firings, 1):
        own = number * TICKS_PER_SECOND
        log.firings.append(Firing(0, 1, number, own, own - SLOT - ERRORS[letter], 3, 3))
    if k:
        log.reports[0], log.reported_after[0] = k, after or k + 9
    return Recording(Setup("desync", 4, 0.5), (0.01,), 1, {7: log})


@pytest.mark.parametrize(
    ("k", "is_true"), [(1, False), (2, True), (3, True), (4, True), (5, False)]
)
def test_each_gap_on_the_threshold_may_be_rounded_its_own_way(k, is_true):
    untrue = audit.untrue_reports([trial("-<>" + "g" * 12, k)])
    assert (untrue.verdict == "pass") == is_true


@pytest.mark.parametrize(
    ("trials", "mistake"),
    [
        ([("-gg-" + "g" * 10, 2, 14)], "start of a run that a bad firing broke"),
        ([("-" + "g" * 10, 3, 11), ("---" + "g" * 10, 5, 13)], "worked out wrongly"),
        ([("ggg--ggggggg", 3, 12)], "does not start the count of good ones afresh"),
        ([("-" * 12, 2, 11)], "takes other firings for good"),
        ([("--" + "g" * 10, 3, 12), ("-" * 5, 3, 1)], "left over from an earlier trial"),
    ],
)
def test_untrue_reports_name_the_mistake_that_explains_them(trials, mistake):
    untrue = audit.untrue_reports([trial(*each) for each in trials])
    assert untrue.verdict == "fail"
    assert mistake in untrue.hint


def test_a_report_is_not_missing_until_the_next_firing_is_in():
    assert audit.silent_nodes([trial("-" + "g" * 10)]).verdict == "pass"
    assert "mote 7 in" in audit.silent_nodes([trial("-" + "g" * 11)]).detail
