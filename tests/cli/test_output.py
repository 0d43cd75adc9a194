"""Every command, when its output is not UTF-8, is closed early or cannot be written."""

import io
import json
import os
import subprocess
import sys

import pytest

from desync_hil import cli
from desync_hil.cli import main
from desync_hil.model import Cell
from desync_hil.testbed import load_testbed
from stored_runs import StoredRun

NAME = "Zürich α"
RACK = f"name: {NAME}\nemulated: true\nmotes: [{{id: 0, role: base}}, {{id: 1}}, {{id: 2}}]\n"
ODD = os.fsdecode(b"caf\xe9")
PREDICT = "predict --algorithm=pco --nodes=4 --alpha=0.75 --threshold=0.02 --model=paper"
LINES = [
    PREDICT,
    "check rack.yaml",
    "doctor rack.yaml",
    "flash rack.yaml",
    "listen rack.yaml --seconds=0.5",
    f"report {ODD} --markdown",
    f"compare {ODD} other",
    f"init {ODD}-lab",
]


@pytest.fixture(autouse=True)
def _lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rack.yaml").write_text(RACK, "utf-8")
    for day, folder in enumerate([ODD, "other"], 1):
        StoredRun(tmp_path / folder, NAME, day=day).cell(Cell("pco", 4, 0.75, 0.02))


def printed(monkeypatch, encoding, words):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    try:
        status = cli.main(words)
    except SystemExit as end:
        status = end.code
    stream.flush()
    return status, stream.buffer.getvalue()


@pytest.mark.parametrize("encoding", ["ascii", "iso8859-1", "utf-8"])
@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
def test_a_command_survives_any_encoding(monkeypatch, line, encoding):
    status, output = printed(monkeypatch, encoding, line.split())
    assert status == 0
    assert output.decode("utf-8" if line.startswith(("check", "report")) else encoding).strip()


@pytest.mark.parametrize("command", cli._COMMANDS)
def test_help_survives_ascii(monkeypatch, command):
    status, output = printed(monkeypatch, "ascii", [command, "--help"])
    assert (status, output.split()[0]) == (0, b"usage:")


def test_prose_is_spelled_out_and_a_file_stays_utf8(monkeypatch, tmp_path):
    assert b"on Z\xfcrich alpha\n" in printed(monkeypatch, "iso8859-1", ["doctor", "rack.yaml"])[1]
    (tmp_path / "copy.yaml").write_bytes(printed(monkeypatch, "ascii", ["check", "rack.yaml"])[1])
    assert load_testbed("copy.yaml").name == NAME


def start(line, stdout, stderr=subprocess.PIPE):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-m", "desync_hil", *line.split()]
    return subprocess.run(command, stdout=stdout, stderr=stderr, text=True, env=env)


@pytest.mark.parametrize("line", ["--help", PREDICT, "listen rack.yaml"], ids=lambda line: line[:6])
def test_a_closed_pipe_ends_a_command_quietly_and_not_as_a_success(line):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        done = start(line, pipe)
        assert (done.returncode, done.stderr) == (141, "")
        assert start(line, pipe, pipe).returncode == 141


def test_a_full_disk_is_named():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = start("check rack.yaml", full)
    assert (done.returncode, done.stderr) == (
        2,
        "cannot write the output: No space left on device\n",
    )


@pytest.mark.parametrize("form", [[], ["--json"]], ids=str)
@pytest.mark.parametrize("text", ["a\u200b", "\uffff", "a\x85\nb", "'\" #$x: [", "null"], ids=ascii)
def test_what_check_prints_loads_as_the_same_testbed(monkeypatch, tmp_path, form, text):
    flasher = json.dumps({"kind": "command", "command": ["flash", text]})
    (tmp_path / "rack.yaml").write_text(f"{RACK}flasher: {flasher}", "utf-8")
    copy = printed(monkeypatch, "ascii", ["check", "rack.yaml", *form])[1]
    (tmp_path / "copy.yaml").write_bytes(copy)
    assert load_testbed("copy.yaml").flasher.command == ("flash", text)


def test_no_command_prints_a_control_character_from_a_name(tmp_path, capsys):
    odd = tmp_path / "a\x1b[2J\r\x9b"
    runs = [str(StoredRun(odd / str(day), day=day).folder) for day in (1, 2)]
    for words in (
        ["check", f"{odd}.yaml"],
        ["init", str(odd)],
        ["compare", *runs],
        ["export", runs[0], f"--csv={odd}.csv"],
        ["nightly", f"{odd}.csv", "--testbed=virtual"],
    ):
        main(words)
        shown = "".join(capsys.readouterr())
        assert r"a\x1b[2J\r\x9b" in shown, words
        assert not {"\x1b", "\r", "\x9b"} & set(shown), words


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1", "link"])
def test_an_export_to_standard_output_adds_to_the_file_behind_that(tmp_path, capfd, name):
    (tmp_path / "link").symlink_to("/dev/stdout")
    assert main(["export", "other", "--csv", "./-"]) == 0
    os.write(1, b"kept\n")  # capfd has put a file there, as a redirection does
    assert [main(["export", "other", "--csv", name]) for _ in range(2)] == [0, 0]
    assert capfd.readouterr().out.encode() == b"kept\n" + 2 * (tmp_path / "-").read_bytes()


def test_two_outputs_cannot_share_standard_output(capfd):
    assert main(["export", "other", "--csv=-", "--pcap=/dev/stdout"]) == 2
    assert capfd.readouterr().out == ""


def test_an_output_whose_reader_has_gone_gives_141():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        for line in "export other --csv=-", "emulate rack.yaml --output=/dev/stdout":
            done = start(line, pipe)
            assert done.returncode == 141, line
            assert "pipe" not in done.stderr.lower(), line


def test_discover_takes_standard_output_for_a_new_file(monkeypatch, capfd):
    motes = load_testbed("rack.yaml").motes
    found = [each.model_copy(update={"port": f"/none/tty{each.id}"}) for each in motes]
    monkeypatch.setenv("DESYNC_HIL_USB_ROOT", ".")
    monkeypatch.setattr("desync_hil.cli.discover.pair", lambda *_: (found, True))
    for name in "-", "/dev/stdout":
        assert main(["discover", "--port=/none/tty0", "--output", name]) == 0
        assert "\nname: lab\n" in capfd.readouterr().out


@pytest.mark.parametrize("line", ["report other", f"compare {ODD} other"], ids=range(2))
def test_a_page_on_standard_output_is_all_that_goes_there(capfd, line):
    os.write(1, b"kept\n")
    assert main([*line.split(), "--output=-"]) == 0
    page, lines = capfd.readouterr()
    assert page.lower().startswith("kept\n<!doctype html>")
    assert page.rstrip().endswith("</html>")
    assert "pco" in lines
    assert main([*line.split(), "--output=-", "--json"]) == 2
    assert capfd.readouterr().out == ""
