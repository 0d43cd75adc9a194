"""A mote's text, however it is cut into messages."""

import re

from hypothesis import given
from hypothesis import strategies as st

from desync_hil import Frame
from desync_hil.runner.transcript import Transcript
from desync_hil.wire.framing import PRINTF


def printed(data, piece):
    transcript = Transcript(0, 0, 0)
    for start in range(0, len(data), piece):
        transcript.add(Frame(0, 1, PRINTF, data[start : start + piece] + b"\0", 0))
    return transcript


@given(
    st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 10**40)), max_size=6),
    st.integers(1, 28),
)
def test_each_number_is_found_whole_and_once_however_much_lies_between(parts, piece):
    text = "".join(f"{'é' * gap} {number} " for gap, number in parts)
    transcript = printed(text.encode(), piece)
    assert transcript.text == text
    matches = iter(lambda: transcript.take_text(re.compile(r"\d+")), None)
    assert [int(match[0]) for match in matches] == [number for _, number in parts]


class Counting:
    """A pattern that counts the characters that it is given to search."""

    def __init__(self, pattern):
        self.pattern, self.searched = re.compile(pattern), 0

    def search(self, text, start=0):
        self.searched += len(text) - start
        return self.pattern.search(text, start)


def test_the_work_for_a_line_does_not_grow_with_the_text():
    def work_a_line(lines):
        transcript, absent, present = Transcript(0, 0, 0), Counting("x"), Counting("\n")
        for _ in range(lines):
            transcript.add(Frame(0, 1, PRINTF, b"node 1 has nothing new\n", 0))
            assert not transcript.may_have_come(absent)
        assert all(transcript.take_text(present) for _ in range(lines))
        return (absent.searched + present.searched) / lines

    assert work_a_line(4000) < 1.1 * work_a_line(1000)
