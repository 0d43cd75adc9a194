"""What firmware that is not ours puts on the air and on its serial line."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from desync_hil.wire import air, framing
from desync_hil.wire.plain_text import PlainText


@pytest.mark.parametrize(
    ("layout", "frame", "source", "group"),
    [
        (air.Layout.USUAL, "4188 05 2200 ffff 0700 3f 0a 6869", 7, 0x22),
        (air.Layout.T_FRAME, "4188 05 2200 ffff 0700 0a 6869", 7, 0x22),
        (air.Layout.TINYOS_1, "0108 05 ffff ffff 0a 7d 6869", 0xFFFF, 0x7D),
    ],
)
def test_each_layout_is_written_and_read(layout, frame, source, group):
    frame = bytes.fromhex(frame)
    assert air.active_message(10, b"hi", source=7, sequence=5, layout=layout) == frame
    assert air.layout_of(frame) is layout
    assert air.decode_any(frame) == framing.Packet(10, b"hi", source, 0xFFFF, group)


BYTE = st.integers(0, 255)
LINES = st.text("CDE~ xé°\t", max_size=12).map(lambda text: f"{text}\r\n")
FRAMES = st.builds(framing.Ack, BYTE) | st.builds(
    lambda kind, payload, number: framing.Packet(kind, payload, sequence=number),
    BYTE,
    st.binary(max_size=20),
    st.none() | BYTE,
)


@given(st.lists(LINES | FRAMES), st.integers(1, 30))
def test_plain_text_is_found_between_frames_however_the_stream_is_cut(parts, size):
    parts = [*parts, "the end.\n"]
    stream = b"".join(p.encode() if isinstance(p, str) else framing.encode(p) for p in parts)
    reader = PlainText()
    text = "".join(reader.feed(stream[at : at + size]) for at in range(0, len(stream), size))
    assert text == "".join(part for part in parts if isinstance(part, str))


def test_text_comes_at_once_and_line_noise_and_damaged_frames_never():
    frame = framing.encode(framing.Packet(100, b"secret"))
    assert PlainText().feed(b"\xff\0Count") == "Count"
    assert PlainText().feed(frame.replace(b"secret", b"sacred") + b"ok") == "ok"
