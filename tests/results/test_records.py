"""A journal from a later release opens, and a damaged one is refused in plain words."""

import json

import pytest

from checkout import ROOT
from desync_hil import InputError, Measurement
from desync_hil.cli import main
from desync_hil.results import records
from desync_hil.results.journal import holds, read_journal
from desync_hil.results.recorder import Recorder
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from stored_runs import StoredRun

RELEASED = sorted(ROOT.glob("fixtures/*/run/journal.jsonl"))
# The keys of these are data, such as a mote's id or a path, and no fields.
MAPS = ("fires", "lines", "names", "versions")
AIR = {
    "misfire": 0.01,
    "link_loss": 0,
    "busy": 0,
    "links": [],
    "foreign_rate": 0,
    "is_worse_than_stated": True,
    "by_control": False,
}


def with_later_fields(value):
    if isinstance(value, list):
        return list(map(with_later_fields, value))
    if not isinstance(value, dict):
        return value
    maps = (*MAPS, "motes") if value.get("type") == "health" else MAPS
    known = {key: each if key in maps else with_later_fields(each) for key, each in value.items()}
    return known | {"later": {"any": [None]}}


@pytest.mark.parametrize("journal", RELEASED, ids=lambda path: path.parts[-3])
def test_what_a_later_release_adds_is_passed_over_at_any_depth(journal, tmp_path):
    lines = [*map(with_later_fields, read_journal(journal)), {"type": "later"}]
    (tmp_path / journal.name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert summarise(load_run(tmp_path)) == summarise(load_run(journal.parent))


@pytest.mark.parametrize("journal", RELEASED, ids=lambda path: path.parts[-3])
def test_a_record_is_written_as_it_was_stored(journal):
    for stored in read_journal(journal):
        assert holds(json.loads(json.dumps(records.parse(stored).as_data())), stored)


@pytest.mark.parametrize("key", AIR)
def test_a_null_is_refused_with_its_line_and_key(tmp_path, capsys, key):
    StoredRun(tmp_path).add("air", **AIR | {key: None})
    assert main(["report", str(tmp_path)]) == 2
    assert f"journal.jsonl:2: this record is damaged ({key}: " in capsys.readouterr().err


def test_a_null_among_the_links_of_the_air_is_refused_too(tmp_path, capsys):
    StoredRun(tmp_path).add("air", **AIR | {"links": [[1, 2, None]]})
    assert main(["report", str(tmp_path)]) == 2
    assert "journal.jsonl:2: this record is damaged (links.0.2: " in capsys.readouterr().err


def test_a_status_that_nobody_knows_is_no_pass(tmp_path):
    StoredRun(tmp_path).outcome("mesh", "fine")
    with pytest.raises(InputError, match=r"damaged \(status: "):
        load_run(tmp_path)


def test_a_tests_odd_texts_are_recorded_as_text(tmp_path):
    earlier = load_run(StoredRun(tmp_path).folder)
    recorder = Recorder(tmp_path, None, earlier, earlier.header)
    recorder.check("\udcff", [Measurement(7, 1, unit=None, detail=tmp_path, warns=2)], "\udcff")
    expected = {"\udcff": [Measurement("7", 1, detail=str(tmp_path), warns=True)]}
    assert recorder.run.measurements == load_run(tmp_path).measurements == expected
