"""Finding a testbed by name, and `desync-hil check`."""

import json

import pytest

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.errors import InputError
from desync_hil.testbed import load_testbed

TESTBEDS = ROOT / "testbeds"
SMALL = "emulated: true\nmotes: [{id: 0, role: base}, {id: 1}, {id: 2}]\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    (tmp_path / "a/b").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "a/b")

    def write(name, text=SMALL):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


def test_virtual_is_built_in_and_can_be_overridden(write):
    virtual = load_testbed("virtual")
    assert virtual.emulated
    assert [mote.id for mote in (virtual.base, *virtual.nodes)] == list(range(17))
    own = write("testbeds/virtual.yaml")
    assert load_testbed("virtual").path == own


def test_the_nearest_folder_wins(write):
    write("testbeds/lab.2.yaml")
    near = write("a/testbeds/lab.2.yml")
    assert load_testbed("lab.2").path == near


def test_a_file_in_the_current_folder(write):
    path = write("a/b/rack.yaml")
    assert load_testbed("rack.yaml").path == load_testbed("./rack.yaml").path == path


def test_two_files_for_one_name(write):
    write("testbeds/lab.yaml")
    write("testbeds/lab.yml")
    with pytest.raises(InputError, match=r"both .*lab\.yaml and .*lab\.yml"):
        load_testbed("lab")


def test_an_unknown_name_lists_what_exists(write, capsys):
    path = write("testbeds/lab1.yaml")
    assert main(["check", "lab2"]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert "did you mean 'lab1'?" in err
    assert str(path) in err
    assert "virtual" in err


def test_json_fills_in_defaults(write, capsys):
    no_losses = {"link_loss": 0, "links": [], "busy": 0}
    assert main(["check", str(write("bench.yaml")), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "format": 1,
        "name": "bench",
        "emulated": True,
        "emulator": {"frame_loss": 0.004, "crystal_ppm": 40, "cost_scale": 1, "opaque": False}
        | {"rssi_dbm": [-45, -45], "neighbour_rate": 0, "incidents": [], **no_losses},
        "radio": {"channel": 26, "power": 31, "survey_s": 120},
        "noise": {"sigma_ms": 0.34, "misfire": 0.004, **no_losses},
        "flasher": {"kind": "none"},
        "power": {"kind": "none"},
        "motes": [{"id": 0, "role": "base"}, {"id": 1, "role": "node"}, {"id": 2, "role": "node"}],
    }


@pytest.mark.parametrize("name", ["lab1.yaml", "virtual.yaml"])
@pytest.mark.parametrize("options", [[], ["--json"]], ids=["yaml", "json"])
def test_output_loads_as_the_same_testbed(write, capsys, name, options):
    assert main(["check", str(TESTBEDS / name), *options]) == 0
    copy = load_testbed(write("copy", capsys.readouterr().out))
    assert copy == load_testbed(TESTBEDS / name)
    assert len(copy.nodes) == 16
