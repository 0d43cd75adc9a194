"""The timeline of stored runs: a real one from the last release, and ones written by hand."""

import json
import random
import shutil
import struct
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.results.timeline.serial_line import Bytes, Text, pieces
from desync_hil.results.traffic import Chunk, TrafficLog, read_log
from desync_hil.wire import air, framing, ticks
from desync_hil.wire.settings import Role, Settings
from stored_runs import StoredRun

RELEASED = ROOT / "fixtures" / "format-1-observed" / "run"


@pytest.fixture
def timeline(capsys):
    def run(folder, *options):
        assert main(["timeline", str(folder), "--json", *options]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def of_kind(events, kind):
    return [event for event in events if event["kind"] == kind]


class Lines:
    """Serial logs by hand, beside a journal that holds only a header."""

    def __init__(self, folder):
        self.run, self._chunks, self._counters = StoredRun(folder), [], {}

    def raw(self, seconds, mote, data):
        self._chunks.append((seconds, mote, False, data))

    def message(self, seconds, mote, kind, body, trial=0):
        self._counters[mote] = counter = self._counters.get(mote, -1) + 1
        payload = struct.pack(">HH", counter, trial) + body
        self.raw(seconds, mote, framing.encode(framing.Packet(kind, payload, mote)))

    def heard(self, seconds, sfd, frame, quality=0x80):
        self.message(seconds, 0, 0x76, struct.pack(">IbB", sfd, 0, quality) + frame)

    def write(self):
        log = TrafficLog(self.run.folder, None)
        for chunk in sorted(self._chunks, key=lambda chunk: chunk[0]):
            log.add(*chunk)
        log.close()
        return self.run.folder


def test_a_released_run_has_every_kind_of_event_in_order_and_agrees_with_its_journal(timeline):
    events = timeline(RELEASED)
    kinds = {"harness", "test", "command", "answer", "boot", "started", "firing", "report"}
    assert {event["kind"] for event in events} == kinds | {"air", "heard", "printf"}
    assert all(a["seconds"] <= b["seconds"] for a, b in pairwise(events))
    assert of_kind(events, "printf")[0]["text"] == "node 1 is up"
    assert of_kind(events, "printf")[0]["test"] == "test_stored.py::test_observed"
    trials = [event for event in events if event["fields"].get("type") == "trial"]
    assert len(trials) == 4
    for trial in trials:
        reports = [each for each in of_kind(events, "report") if each["trial"] == trial["trial"]]
        assert {str(r["mote"]): r["fields"]["k"] for r in reports} == trial["fields"]["k"]


def test_a_gap_by_one_motes_clock_is_the_time_between_two_motes_lines(timeline):
    firings = of_kind(timeline(RELEASED, "--trial=64605"), "firing")
    assert len(firings) > 40
    for before, firing in pairwise(firings):
        between = (firing["seconds"] - before["seconds"]) * 1e3
        assert firing["fields"]["gap_ms"] == pytest.approx(between, abs=1.5)  # two back-offs
    own = [each for each in firings if each["mote"] == 1]
    for before, firing in pairwise(own):
        cycle = (firing["seconds"] - before["seconds"]) * 1e3
        assert firing["fields"]["move_ms"] == pytest.approx(cycle - 1000, abs=0.3)


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        (["--test=pco-W4"], lambda event: "pco-W4" in (event["test"] or "")),
        (["--trial=16817"], lambda event: event["trial"] == 16817),
        (["--mote=2", "--mote=3"], lambda event: event["mote"] in (2, 3)),
        (["--from=60", "--to=80.5"], lambda event: 60 <= event["seconds"] <= 80.5),
    ],
)
def test_narrowing_only_leaves_events_out(timeline, options, holds):
    wanted = list(filter(holds, timeline(RELEASED)))
    assert wanted
    assert timeline(RELEASED, *options) == wanted


def test_clocks_that_drift_and_wrap_behind_slow_links_come_onto_one_axis(tmp_path, timeline):
    lines, rng, truth = Lines(tmp_path), random.Random(1), []
    ppm, delay = {0: -40, 1: 40, 2: -10}, {0: 0.004, 1: 0.2, 2: 0.03}

    def clock(mote, seconds):
        return round((seconds - 20 * mote - 10) * 3.25e6 * (1 + ppm[mote] / 1e6)) % ticks.WRAP

    for mote in (1, 2):
        settings = Settings(mote, Role.NODE, trim=(ppm[mote] - ppm[0]) * 100)
        lines.message(0.5, mote, 0x71, b"\1" + settings.pack())
    for number in range(1, 200):
        for mote in (1, 2):
            own = number + mote / 2
            sfd = own + rng.uniform(0, 0.0012) + 0.000288
            body = struct.pack(">IIIBB", number, clock(mote, own), 0, 2, 1)
            lines.message(sfd + delay[mote] + rng.uniform(0, 0.016), mote, 0x74, body, trial=7)
            fire = air.active_message(air.FIRE, bytes([7, number]), source=mote)
            lines.heard(sfd + delay[0] + rng.uniform(0, 0.016), clock(0, sfd), fire)
            truth.append(own)
    firings = of_kind(timeline(lines.write()), "firing")
    errors = [event["seconds"] - own for event, own in zip(firings, truth, strict=True)][40:]
    assert max(map(abs, errors)) < 0.005
    assert max(abs(a - b) for a, b in pairwise(errors)) < 0.0015


def test_frames_of_any_layout_are_shown_and_lost_messages_are_marked(tmp_path, timeline):
    lines = Lines(tmp_path)
    ordinary = air.active_message(9, b"hi", source=5)
    beacon = bytes.fromhex("0080072200010000cf0000")
    for seconds, frame in enumerate([ordinary, ordinary.replace(b"\x3f", b""), beacon, b""], 2):
        lines.heard(seconds, seconds * 3_250_000, frame)
    lines.message(-1, 0, 0x72, b"\1\0")  # takes a number, and comes out of turn
    lines.heard(9, 0, ordinary, quality=0)
    heard = of_kind(timeline(lines.write()), "air")
    assert [(event["mote"], event["text"].partition(" (")[0]) for event in heard] == [
        (5, "type 9: 68 69 'hi'"),
        (5, "type 9: 68 69 'hi', gap 1000.000 ms, cycle 1000.000 ms"),
        (None, beacon.hex(" ")),
        (None, "an empty frame"),
        (None, f"damaged: {ordinary.hex(' ')}"),
    ]
    assert "counter went from 3 to 5" in heard[-1]["text"]


@given(st.lists(st.integers(1, 30), min_size=1))
def test_text_and_frames_are_told_apart_however_the_line_is_cut_up(sizes):
    packet = framing.Packet(34, b"a\n~}", 1)
    parts = b"in two ", b"messages\n\0\0"
    printf = b"".join(framing.encode(framing.Packet(100, each)) for each in parts)
    data = "Boot: 5 µs ~ ok\r\nE\n".encode() + framing.encode(packet) + b"Count~~1\n"
    data += (
        framing.encode(framing.Ack(10)) + printf + b"\x7e\x45\x00\x01\x7e" + framing.encode(packet)
    )
    data += b"no newline"
    chunks = []
    while data:
        size = sizes[len(chunks) % len(sizes)]
        chunks.append(Chunk(0, False, data[:size]))
        data = data[size:]
    assert [piece for _, piece in pieces(chunks)] == [
        Text("Boot: 5 µs ~ ok"),
        Text("E"),
        packet,
        Text("Count~~1"),
        Text("in two messages"),
        Bytes("no frame", b"\x45\x00\x01"),
        packet,
        Text("no newline"),
    ]


@pytest.mark.parametrize(
    "data",
    [
        b"\xffBoot \xc2\xb5\n",
        b"\0\0Bo\0ot \xc2\xb5\xfe\n",
        b"\x01\x80" * 200 + b"Boot \xc2\xb5\n",
        b"\xf0\nBoot \xc2\xb5\n\x02",
        b"~E\0\xff\xffBoot \xc2\xb5\n",  # a reset has cut a frame short
    ],
    ids=range(5),
)
@pytest.mark.parametrize("size", [1, 1000])
def test_text_is_shown_as_text_and_at_its_time_whatever_came_near_it(data, size):
    chunks = [Chunk(1, False, data[at : at + size]) for at in range(0, len(data), size)]
    found = list(pieces([*chunks, Chunk(5, False, b"later\n")]))
    lines = [(seconds, piece.line[-6:]) for seconds, piece in found if isinstance(piece, Text)]
    assert lines == [(1, "Boot µ"), (5, "later")]
    assert any(isinstance(piece, Bytes) for _, piece in found)


@given(st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=600))))
def test_no_bytes_put_a_line_out_of_order(steps):
    chunks = [Chunk(seconds, False, data) for seconds, data in sorted(steps)]
    times = [seconds for seconds, _ in pieces(chunks)]
    assert times == sorted(times)


def test_a_motes_text_has_its_own_time_and_cannot_steer_the_terminal(tmp_path, capsys):
    lines = Lines(tmp_path)
    lines.raw(2, 1, b"\x1b[2Jwaiting\r...")
    lines.raw(7, 1, b"done\n")
    main(["timeline", str(lines.write()), "--mote=1"])
    assert [line.split() for line in capsys.readouterr().out.splitlines()[1:]] == [
        ["2.000000", "-", "1", "printf", r"\x1b[2Jwaiting\r..."],
        ["7.000000", "-", "1", "printf", "done"],
    ]


def test_a_tests_image_is_not_taken_to_speak_the_protocol(tmp_path, timeline):
    lines = Lines(tmp_path)
    lines.run.add("image", name="mine.exe", sha256="0", motes=[1], test="test_mine")
    for mote in (1, 2):
        lines.message(5, mote, 0x72, b"\1\0")
    assert [event["kind"] for event in timeline(lines.write(), "--from=4")] == ["message", "answer"]


def test_a_log_is_entered_at_any_time_and_torn_lines_are_passed_over(tmp_path):
    path = tmp_path / "mote-1.log"
    path.write_bytes(b"1.0 < 01\n2.0 > 02\n2.0 < 03\n2.5 < 0\n\xff\nnan < 00\n3.0 < 04\n3.")
    for since, first in ((0, 1), (1, 1), (2, 2), (2.1, 4), (9, 5)):
        assert [chunk.data[0] for chunk in read_log(path, since)] == list(range(first, 5))


def test_a_run_without_logs_shows_the_harnesss_part_and_says_so(capsys):
    assert main(["timeline", str(ROOT / "fixtures" / "format-1" / "run")]) == 0
    shown = capsys.readouterr()
    assert "no serial logs" in shown.err
    assert " gave k = " in shown.out


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["--test=nothing"], "no test that used the rack has 'nothing'"),
        (["--worker=gw0"], "no worker 'gw0'; it has none"),
        (["--from=5", "--to=4"], "--from 5 is later than --to 4"),
    ],
)
def test_a_bad_choice_is_named(options, says, capsys):
    assert main(["timeline", str(RELEASED), *options]) == 2
    assert says in capsys.readouterr().err


def test_a_damaged_run_is_a_usage_error(tmp_path, capsys):
    assert main(["timeline", str(tmp_path)]) == 2
    assert "holds no run" in capsys.readouterr().err
    shutil.copy(RELEASED / "journal.jsonl", tmp_path)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('{"type": "event", "rack_seconds": 200}\n')
    assert main(["timeline", str(tmp_path)]) == 2
    assert "this record is damaged" in capsys.readouterr().err
