import pytest

from desync_hil.experiment.recording import NodeLog, Recording
from desync_hil.experiment.result import Result
from desync_hil.experiment.setup import Setup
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
        (4, 13, "a bad firing or a mix starts the count afresh"),
        (8, 17, "passed over ten good firings from 5 on"),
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
