"""What doctor says about the air: whether the default plan can be judged, and what would help."""

import pytest

from desync_hil.cli import main

pytestmark = pytest.mark.slow
WEAK_LINK = "links: [{from: 1, to: 2, loss: 0.4}]"


@pytest.fixture
def doctor(suite, capsys):
    def doctor(nodes, room, radio=""):
        keys = f"radio: {{survey_s: 10, {radio}}}\nemulator: {{{room}}}"
        status = main(["doctor", str(suite.write_testbed("room", nodes, keys))])
        lines = capsys.readouterr().out.splitlines()
        return status, [" ".join(line.split()) for line in lines if " radio: " in line]

    return doctor


def test_under_wifi_the_first_advice_is_a_quieter_channel(doctor):
    status, (verdict, first, *rest) = doctor(3, f"busy: 0.1, {WEAK_LINK}", "channel: 17")
    assert status == 1
    assert verdict.startswith("PROBLEM radio: the default plan cannot be judged in this air")
    assert first.startswith("PROBLEM radio: channel 17 is busy for")
    assert first.endswith("try radio.channel 26, where 0 of 20 fires waited")
    assert len(rest) == 1


def test_a_link_that_cannot_be_worked_round_is_named_with_no_advice_of_more_power(doctor):
    status, (_, advice) = doctor(3, WEAK_LINK)
    assert status == 1
    assert advice.startswith("PROBLEM radio: mote 2 loses")
    assert "power" not in advice


def test_a_link_that_a_run_works_round_is_only_a_remark(doctor):
    status, (verdict, remark) = doctor(4, WEAK_LINK)
    assert status == 0
    assert verdict.endswith("the default plan can be judged in this air")
    assert "a run works round the loss of" in remark
