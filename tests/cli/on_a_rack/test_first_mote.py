"""A lab's first day: one mote, one adapter, and the stages by which a fault is found."""

import json
import re
import sys
import time
import zipfile

import pytest

from checkout import ROOT
from desync_hil import heartbeat
from desync_hil.emulator.board import Board
from desync_hil.imote2 import Defect
from desync_hil.rack.emulated import EmulatedBackend
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import UID_SECTOR, Image
from desync_hil.testbed import load_testbed
from small_programs import assemble
from standin_rack import shorten_resets, stand_in

FACTS = (ROOT / "docs/reference/board-facts.md").read_text()


@pytest.fixture(autouse=True)
def _in_the_hosts_folder(host, monkeypatch):
    monkeypatch.chdir(host.folder)


def cables(mote):
    return f"--port={mote.port}", f"--remote-bitbang={mote.jtag}"


def as_stand_in(path):
    """Edit a file that discover has written, as the guide says for a rehearsal."""
    path.write_text(path.read_text().replace("survey_s: 120", "survey_s: 0") + "stand_in: true\n")
    return path


def misreading(host, address, words):
    """Have OpenOCD read these words at this address, as it would on another board."""
    shorten_resets(host.folder)
    script = f"""
        lappend post_init_commands {{
            rename read_memory truly_read
            proc read_memory {{address width count}} {{
                if {{$address == {address} && $count == {len(words.split())}}} {{
                    return {{{words}}}
                }}
                truly_read $address $width $count
            }}
        }}
    """
    with (host.folder / "board/crossbow_tech_imote2.cfg").open("a") as file:
        file.write(script)


def the_failure(output):
    """The stage that doctor names, and its text. All the stages before it have passed."""
    (problem,) = [line for line in output.splitlines() if line.startswith("PROBLEM")]
    stage, text, fact = re.fullmatch(
        r'.*stage (\d) \(.*?\): (.*)\. See "(.*)" .*', problem
    ).groups()
    assert f"| {fact} |" in FACTS
    before = re.findall(r"(?m)^ok .*stage (\d)", output.partition("PROBLEM")[0])
    assert before == [str(number) for number in range(5 if "EMULATED" in output else 1, int(stage))]
    return int(stage), text


@pytest.mark.slow
def test_a_blank_mote_is_discovered_examined_and_restored(host, run):
    with stand_in(host.folder, nodes=0) as rack:
        shorten_resets(host.folder)
        flash = rack.read_flash(0, 0, 0x20000), rack.read_flash(0, UID_SECTOR, 16)
        status, output = run("doctor", host.quick(rack))
        stage, text = the_failure(output)
        assert (status, stage, "28F256P30B (0089:891c), and is blank" in text) == (1, 3, True)
        assert rack.flash_erases(0) == 0

        status, output = run("discover", "--flash", "--output=one.yaml", *cables(rack.testbed.base))
        assert (status, output.splitlines()[-1]) == (0, "found 1 mote")
        one = as_stand_in(host.folder / "one.yaml")
        status, output = run("doctor", one, "--save=first.zip")
        assert (status, len(re.findall(r"ok +mote 0, stage", output))) == (0, 7), output
        assert run("flash", one)[1].startswith("1 of 1 motes run the shipped firmware")
        assert run("listen", one, "--seconds=0")[0] == 0
        assert "needs 2 nodes, and one has 0 beside its base" in run("calibrate", one)[1]

        assert run("restore", one)[0] == 0
        assert (rack.read_flash(0, 0, 0x20000), rack.read_flash(0, UID_SECTOR, 16)) == flash
        assert rack.flash_erases(0) == 2

    with zipfile.ZipFile("first.zip") as archive:
        saved = {name: archive.read(name) for name in archive.namelist()}
    assert [each["stage"] for each in json.loads(saved.pop("stages.json"))] == [*range(1, 8)]
    assert json.loads(saved.pop("versions.json"))["build"] == f"{shipped_image().build_id:08x}"
    assert b"Open On-Chip Debugger 0.1" in saved.pop("openocd/mote-0.log")
    assert saved.pop("serial/from-mote-0.bin").startswith(b"\x7e\x45")
    assert saved.pop("serial/to-mote-0.bin").startswith(b"\x7e\x44")
    (host.folder / "again.yaml").write_bytes(saved.pop("testbed.yaml"))
    assert load_testbed("./again.yaml") == load_testbed(one)
    assert saved == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("action", "stage", "says"),
    [
        ("jtag 0 dead", 1, "is dead; check the mote's power"),
        ("jtag 0 no-srst", 2, "does not halt in any way"),
        ("mute 0 on", 5, "nothing comes from its line"),
    ],
)
def test_a_broken_cable_is_named_by_its_stage(host, run, action, stage, says):
    with stand_in(host.folder, nodes=0, firmware=shipped_image().data, speed=5) as rack:
        rack.do(*action.split())
        status, output = run("doctor", host.quick(rack), "--save=broken.zip")
    found, text = the_failure(output)
    assert (status, found, says in text) == (1, stage, True)
    with zipfile.ZipFile("broken.zip") as archive:
        assert str(ROOT) not in archive.read("openocd/mote-0.log").decode()


@pytest.mark.slow
def test_a_dead_program_is_told_from_a_dead_line(host, run):
    image = assemble("poke CKEN, 0x00500200; b .")
    (host.folder / "stuck.elf").write_bytes(image.elf)
    with stand_in(host.folder, nodes=0, firmware=image.data) as rack:
        stage, text = the_failure(run("doctor", host.quick(rack), "--firmware=stuck.elf")[1])
    assert stage == 4
    assert "CKEN is 0x500200: it has not switched the serial line's clock on" in text


@pytest.fixture
def lone_mote(host):
    return host.write("lone.yaml", {"emulated": True, "motes": [{"id": 0, "role": "base"}]})


@pytest.mark.parametrize(
    ("defect", "stage", "says"),
    [
        (Defect.PMIC_MUTE, 6, "its PMIC does not answer"),
        (Defect.RADIO_MUTE, 6, "its CC2420 radio does not answer"),
        (Defect.CRYSTAL_DEAD, 6, "crystal does not start"),
        (Defect.SFD_UNSEEN, 7, "3.25 MHz, but it dated no frame"),
    ],
)
def test_a_broken_chip_is_named_by_its_stage(run, lone_mote, monkeypatch, defect, stage, says):
    program = Board.program
    monkeypatch.setattr(
        Board, "program", lambda board, data: (board.set_defects(defect), program(board, data))
    )
    found, text = the_failure(run("doctor", lone_mote)[1])
    assert (found, says in text) == (stage, True)


def test_a_timer_at_another_rate_is_named(run, lone_mote, monkeypatch):
    now, read, factor = EmulatedBackend.now, EmulatedBackend.read, 3.25 / 3.6864
    monkeypatch.setattr(EmulatedBackend, "now", lambda self: now(self) * factor)
    monkeypatch.setattr(EmulatedBackend, "read", lambda self, to: read(self, to / factor + 1e-6))
    stage, text = the_failure(run("doctor", lone_mote)[1])
    assert (stage, text.startswith("its timer runs at 3.69 MHz")) == (7, True)


@pytest.mark.slow
def test_a_mote_that_halts_only_the_old_way_and_is_silent_can_be_restored(host, run, monkeypatch):
    with stand_in(host.folder, nodes=0, firmware=assemble("rest").data) as rack:
        shorten_resets(host.folder)
        monkeypatch.setattr("desync_hil.rack.physical.pairing.BOOT_SECONDS", 0.1)
        before = rack.read_flash(0, 0, 0x8000)
        rack.jtag(0, "gated")
        rack.mute(0)
        status, output = run("discover", "--flash", "--output=one.yaml", *cables(rack.testbed.base))
        assert status == 1
        assert "halts, but only if its debug register is written before the reset" in output
        assert "stage 5 (serial) fails: its program runs, but no port carries" in output
        assert load_testbed("./one.yaml").base.port == rack.testbed.base.port
        assert rack.read_flash(0, 0, 0x8000) != before
        assert run("restore", "./one.yaml")[0] == 0
        assert rack.read_flash(0, 0, 0x8000) == before


@pytest.mark.slow
def test_three_motes_with_one_adapter_reach_a_passing_cell(host, run, suite):
    with stand_in(host.folder, speed=5) as rack:
        shorten_resets(host.folder)
        ports = [f"--port={mote.port}" for mote in rack.testbed.motes]
        for mote in rack.testbed.motes:
            ribbon, file = f"--remote-bitbang={mote.jtag}", f"mote{mote.id}.yaml"
            assert run("discover", "--flash", f"--output={file}", ribbon, *ports)[0] == 0
            assert [each.port for each in load_testbed(f"./{file}").motes] == [mote.port]
        assert len(list(host.folder.glob("backups/*/*/00000000.bin"))) == 3

        assert run("discover", "--output=three.yaml", *ports)[0] == 0
        suite.testbed = as_stand_in(host.folder / "three.yaml")
        cell = "--testbed-nodes=2", "--testbed-algorithm=desync", "--testbed-alpha=0.75"
        outcome = suite.run(
            "-k=test_convergence", "--testbed-plan=smoke", "--testbed-seed=1", *cell
        )
        assert outcome.status == 0, outcome.output
        assert [each["verdict"] for each in outcome.results["cells"]] == ["pass"]

        rack.do("break", 0, "radio")
        rack.reset(0)
        status, output = run("discover", "--output=two.yaml", *ports)
        assert (status, "stage 6 (radio) fails: its CC2420 radio" in output) == (1, True)
        assert [mote.port for mote in load_testbed("./two.yaml").spares] == [rack.port(0)]


@pytest.mark.slow
def test_nothing_is_erased_that_could_not_be_put_back(host, run):
    with stand_in(host.folder, nodes=0) as rack:
        path = host.quick(rack)
        backend = host.open(path)
        misreading(host, 0, "0x89 0x8810")
        large = Image(bytes((2 << 20) + 1), "large")
        assert "over 2 MiB" in backend.flash({0: large})[0]
        misreading(host, 0x58, "2 0xFE 0 0 2 3 0 0x80 0")  # the small sectors at the top
        assert "has other sectors" in backend.flash({0: shipped_image()})[0]
        backend.close()

        misreading(host, UID_SECTOR, "0xffffffff")
        adapter = str(rack.testbed.base.jtag).replace(":", "%3A")
        (host.folder / f"backups/jtag-{adapter}/ffffffff").mkdir(parents=True)
        (host.folder / f"backups/jtag-{adapter}/ffffffff/00000000.bin").touch()
        output = run("discover", "--flash", *cables(rack.testbed.base))[1]
        assert "may be of another such board, so nothing was erased" in output
        assert rack.flash_erases(0) == 0


def test_a_run_keeps_the_output_of_a_flasher_that_fails(host, suite):
    host.openocd("0.12.0")
    mote = {"id": 0, "role": "base", "port": host.pty().path, "jtag": {"usb_serial": "OL0"}}
    flasher = {"kind": "openocd", "interface": "mine.cfg"}
    suite.testbed = host.write("one.yaml", {"flasher": flasher, "motes": [mote]})
    outcome = suite.run(tests="def test_it(rack): rack.wait(1)")
    assert "there is no JTAG adapter OL0" in outcome.output
    assert "Error: no device found" in (outcome.folder / "flashing/mote-0.log").read_text()


@pytest.mark.parametrize("nodes", [0, 1])
def test_only_a_test_that_needs_more_motes_says_so(suite, nodes):
    (suite.folder / "image.elf").write_bytes(shipped_image().elf)
    suite.testbed = suite.write_testbed("few", nodes, "emulator: {opaque: true}")
    tests = (
        "def test_base(rack): assert rack.listen(1) == []\n"
        "def test_one(rack): rack.flash('image.elf', nodes=1); rack.wait(1)\n"
        "def test_two(rack): rack.check('mesh')\n"
    )
    output = suite.run(tests=tests, timeout=120).output
    assert f"{1 + nodes} passed, {2 - nodes} error" in output
    assert f"this needs 2 nodes, and few has {nodes} beside its base station" in output


def test_an_archive_that_cannot_be_written_is_refused_at_once(run, lone_mote):
    status, output = run("doctor", lone_mote, "--save=nowhere/first.zip")
    assert (status, output.startswith("desync-hil: cannot write nowhere/first.zip")) == (2, True)


@pytest.mark.parametrize("command", ["doctor", "discover"])
def test_a_terminal_gets_signs_of_life(host, run, lone_mote, monkeypatch, capsys, command):
    seen = []

    def slow(fleet, motes):
        deadline = time.monotonic() + 60
        while not re.search(r"\[\d+ s\] \w+ing the", "".join(seen)):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return list(motes)

    monkeypatch.setattr(heartbeat, "_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "write", seen.append)
    monkeypatch.setattr("desync_hil.rack.fleet.Fleet.silent", slow)
    run(command, lone_mote if command == "doctor" else f"--port={host.pty().path}")
    assert any(" s] " in line for line in seen)
