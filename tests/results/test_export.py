"""Captures are read back by real tshark, from Debian's package of that name."""

import csv
import json
import struct
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from desync_hil.cli import main
from desync_hil.model import Cell
from desync_hil.results.traffic import TrafficLog
from desync_hil.wire import framing
from desync_hil.wire.settings import Role, Settings
from desync_hil.wire.ticks import TICKS_PER_SECOND, WRAP
from needs import need
from stored_runs import StoredRun

START = datetime(2026, 1, 1, 20, tzinfo=UTC).timestamp()


def dissect(folder, *fields):
    need("tshark")
    pcap = folder / "air.pcap"
    assert main(["export", str(folder), f"--pcap={pcap}"]) == 0
    command = ["tshark", "-n", "-r", pcap, "-Tfields", *(f"-e{field}" for field in fields)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [tuple(line.split("\t")) for line in lines]


class Line:
    """What one mote sends to the host."""

    def __init__(self, folder, mote, worker=None):
        self._folder, self._mote, self._worker = folder, mote, worker

    def send(self, at, kind, body):
        data = framing.encode(framing.Packet(kind, bytes(4) + body))
        log = TrafficLog(self._folder, self._worker)
        log.add(at, self._mote, False, data[:5])
        log.add(at, self._mote, True, b"\x7e\x44\x01")
        log.add(at, self._mote, False, data[5:])
        log.close()
        return self

    def becomes(self, at, role, channel=26):
        return self.send(at, 0x71, b"\1" + Settings(self._mote, role, channel=channel).pack())

    def boots(self, at):
        return self.send(at, 0x70, b"\0\1" + bytes(18))

    def hears(self, at, clock, source, intact=True):
        frame = struct.pack("<HBHHHBBH", 0x8841, 0, 0x22, 0xFFFF, source, 0x3F, 0x43, 1)
        head = struct.pack(">IbB", round(clock * TICKS_PER_SECOND) % WRAP, -20, 0x80 * intact)
        return self.send(at, 0x76, head + frame)


@pytest.fixture
def folder(tmp_path):
    return StoredRun(tmp_path).folder


def timeline(folder):
    rows = dissect(folder, "frame.time_epoch", "wpan.src16")
    return [(round(float(time) - START, 4), int(source, 16)) for time, source in rows]


@pytest.mark.slow
def test_a_real_runs_capture_holds_the_fires_of_its_journal(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "from desync_hil import Cell\n"
        "def test_mine(rack): rack.measure(Cell('pco', 4, 0.75, 0.02), trials=1)\n"
    )
    motes = ", ".join(f"{{id: {id}}}" for id in range(1, 5))
    (tmp_path / "t.yaml").write_text(f"emulated: true\nmotes: [{{id: 0, role: base}}, {motes}]")
    options = ["--testbed=t.yaml", "--testbed-results=out", "--testbed-seed=1"]
    subprocess.run([sys.executable, "-m", "pytest", *options], cwd=tmp_path, check=True)
    records = map(json.loads, (tmp_path / "out" / "journal.jsonl").read_text().splitlines())
    (trial,) = (record for record in records if record["type"] == "trial")
    rows = dissect(
        tmp_path / "out", "wpan.fcs_ok", "frame.time_relative", "wpan.src16", "data.data"
    )
    frames = [row[1:] for row in rows if row[0] in ("1", "True")]
    probes = Counter(data for *_, data in frames if data.startswith("3f43"))
    assert set(probes.values()) == {1}  # though every node forwarded them too
    for mote, times in trial["fires"].items():
        seen = [float(t) for t, s, data in frames if int(s, 16) == int(mote) and data[:4] == "3f40"]
        gaps = [b - a for a, b in pairwise(seen[: len(times)])]
        assert len(gaps) >= 8
        assert gaps == pytest.approx([b - a for a, b in pairwise(times)], abs=2e-5)


def test_tshark_sees_the_header_the_channel_and_bad_frames(folder):
    Line(folder, 0).becomes(0, Role.BASE, 15).hears(1, 1, 7).hears(2, 2, 8, intact=False)
    fields = "wpan.src16", "wpan.dst_pan", "wpan-tap.ch_num", "wpan-tap.rss", "wpan.fcs_ok"
    good, bad = dissect(folder, *fields)
    assert good[:4] == ("0x0007", "0x0022", "15", "-65")
    assert (good[4], bad[4]) in (("1", "0"), ("True", "False"))


def test_only_the_base_station_of_the_moment_is_captured(folder):
    Line(folder, 10).becomes(0, Role.BASE).hears(1, 50, 1).becomes(2, Role.NODE).hears(3, 52, 2)
    Line(folder, 1).becomes(0, Role.NODE).hears(1, 90, 1).becomes(2, Role.BASE).hears(3, 92, 2)
    assert timeline(folder) == [(1, 1), (3, 2)]


def test_times_follow_the_motes_clock_across_wraps_jumps_and_restarts(folder):
    wrap = WRAP / TICKS_PER_SECOND
    base = Line(folder, 0).becomes(0, Role.BASE)
    base.hears(1, wrap - 0.1, 1).hears(1.4, wrap + 0.15, 2)  # the host read it late
    base.hears(1.4, wrap + 0.15, 2)  # repeated by the line
    base.hears(2, 500, 3)  # its clock was set
    base.hears(2 + wrap, 500.5, 4)  # silence for a whole wrap
    base.boots(1400).becomes(1401, Role.BASE).hears(1402, 2, 5)
    assert timeline(folder) == [(1, 1), (1.25, 2), (2, 3), (round(2 + wrap, 4), 4), (1402, 5)]


def test_workers_follow_one_another_and_torn_lines_are_passed_over(folder):
    first = Line(folder, 0, "gw0").becomes(0, Role.BASE).hears(1, 1, 1)
    with (folder / "serial" / "gw0" / "mote-0.log").open("a") as file:
        file.write("1.500000 < 7e450")
    first.hears(2, 2, 2)
    Line(folder, 0, "gw1").becomes(0, Role.BASE).hears(1, 1, 3)
    assert timeline(folder) == [(1, 1), (2, 2), (3, 3)]


@pytest.mark.parametrize(
    ("name", "stored"),
    [('lab, "α"\n2', 'lab, "α"\n2'), *((f, f"'{f}") for f in ("=1+1", "+1", "-1", "@A1", "\t=1"))],
)
def test_csv_has_a_row_for_each_node_and_keeps_text_as_text(tmp_path, name, stored):
    cell = Cell("pco", 2, 0.5, 0.02, 2)
    StoredRun(tmp_path, name, label=name).trial(cell, [4, 5]).trial(cell, [None, 7])
    assert main(["export", str(tmp_path), f"--csv={tmp_path / 'k.csv'}"]) == 0
    with (tmp_path / "k.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {(r["testbed"], r["emulated"], r["cell"]) for r in rows} == {(stored, "1", str(cell))}
    assert list(rows[0].items())[-2:] == [("label", stored), ("firmware", "image.elf (abababab)")]
    assert [r["trial"] + r["mote"] + r["k"] for r in rows] == ["114", "125", "21", "227"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "say what to export"),
        (["--csv=kept", "--pcap=./kept"], "give each its own file"),
        (["--csv=journal.jsonl"], "part of a stored run"),
        (["--pcap=serial/mote-0.log"], "part of a stored run"),
        (["--pcap=kept"], "holds no serial logs"),
        (["--csv=."], "Is a directory"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(folder, monkeypatch, capsys, options, message):
    monkeypatch.chdir(folder)
    (folder / "kept").write_text("earlier")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["export", ".", *options]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("stamp", ["2e99", "20000000000.0", "-2000000000.0", "2.0x", "nan"])
def test_a_line_whose_time_is_damaged_costs_only_its_own_frame(folder, stamp):
    Line(folder, 0).becomes(0, Role.BASE).hears(1, 1, 7).hears(2, 2, 8).hears(3, 3, 9)
    log = folder / "serial/mote-0.log"
    log.write_text(log.read_text().replace("2.000000 <", f"{stamp} <"))
    assert timeline(folder) == [(1, 7), (3, 9)]
