import pytest

from desync_hil.analysis.recording import NodeLog, Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support.audit import untrue_reports
from desync_hil.experiment.result import Result
from desync_hil.experiment.trial import sample
from desync_hil.model import Noise
from desync_hil.wire.messages import Firing, Report, Started
from desync_hil.wire.ticks import TICKS_PER_SECOND

SETUP = Setup("pco", 2, 0.75)


def recorded(k, after):
    """Both motes' firings are good from the fifth on. Mote 1 reports `k` after firing `after`."""
    recording = Recording(SETUP, (0.02,), 7, {id: NodeLog(TICKS_PER_SECOND) for id in (1, 2)})
    for mote, report in ((1, (k, after)), (2, (5, 14))):
        recording.add(mote, Started(0, 7, 0))
        for number in range(1, 31):
            own = round((number - 1 + 0.4 * mote) * TICKS_PER_SECOND)
            prev = own - round((0.5 if number >= 5 else 0.3) * TICKS_PER_SECOND)
            recording.add(mote, Firing(0, 7, number, own, prev, 3, 1))
            if number == report[1]:
                recording.add(mote, Report(0, 7, 0, report[0]))
    return sample(recording, 0, 29)


@pytest.mark.parametrize(
    ("k", "after", "says"),
    [
        (4, 30, "left from an earlier trial, clear both on every mix"),
        (4, 14, "on time, but k is off by -1"),
        (5 + 9, 14, "on time, but k is off by +9"),
        (4, 13, "takes other firings for good"),
        (8, 17, "takes other firings for good"),
        (7, 11, "after a run of 5"),
        (None, None, "The network converged, so look at the code that counts"),
    ],
)
def test_a_wrong_report_points_to_its_part_of_the_code(k, after, says):
    result = Result(SETUP.cell(0.02), "reference", Noise(), (recorded(k, after),))
    assert result.verdict == "fail"
    assert says in result.explain()


def test_a_sample_keeps_each_first_firing_in_periods():
    assert recorded(5, 14).start == (0.4, 0.8)


def test_a_cell_and_a_check_judge_gaps_on_the_threshold_alike():
    """Firmware that rounds T/W up finds the second gap too short, and the third not too long."""
    slot, limit = TICKS_PER_SECOND // 2, TICKS_PER_SECOND // 50
    log = NodeLog(TICKS_PER_SECOND, reports={0: 3}, reported_after={0: 12})
    for number, error in enumerate([3 * limit, 1 - limit, 1 + limit, *[0] * 12], 1):
        own = number * TICKS_PER_SECOND
        log.firings.append(Firing(0, 7, number, own, own - slot - error, 3, 1))
    recording = Recording(SETUP, (0.02,), 7, {1: log})
    assert sample(recording, 0, 29).untrue == ()
    assert untrue_reports([recording]).verdict == "pass"


def test_a_node_that_is_held_back_for_over_a_period_has_its_true_place_on_the_ring():
    periods = {1: [0.1, 1.1, 2.1], 2: [0.4, 1.4], 3: [0.7, 1.7], 4: [1.2, 2.2]}
    logs = {id: NodeLog(1000, start=0) for id in periods}
    for id, times in periods.items():
        for number, time in enumerate(times, 1):
            logs[id].firings.append(Firing(0, 7, number, round(1000 * time), 0, 0, 0))
    recording = Recording(SETUP, (0.02,), 7, logs)
    assert recording.order(1) == recording.order(2) == [2, 3, 1, 4]
