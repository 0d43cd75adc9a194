"""`rack.observe` in whole runs, with the example's firmware."""

import csv
import runpy
import shutil
import subprocess
import sys

import pytest

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.rack.firmware import shipped_image
from desync_hil.results.run import load_run
from standin_rack import shorten_resets, stand_in

EXAMPLES = ROOT / "examples"
HEAD = """
import pytest
from desync_hil import *
CELL = Cell("desync", 8, 0.75, 0.02)
def observe(rack, image="main.exe", **options):
    rack.flash(image, nodes=8)
    return rack.observe(CELL, fire_type=9, mix=lambda: rack.broadcast(10), **options)
"""
FAULTS = {
    "weak": ("ALPHA_PERCENT 75", "ALPHA_PERCENT 19", "as if α were 0.19, not 0.75"),
    "fixed": ("(uint32_t)draw(INT32_MAX) ^ when", "TOS_NODE_ID", "phases are not random"),
    "mute": (
        "!broadcast(AM_FIRE)",
        "TOS_NODE_ID != 3 && !broadcast(AM_FIRE)",
        "mote 3 fell silent",
    ),
}


def build(output, old="", new=""):
    program = shutil.copytree(EXAMPLES / "firmware", output.with_suffix(""))
    source = (program / "desync.c").read_text()
    assert old in source
    (program / "desync.c").write_text(source.replace(old, new))
    return runpy.run_path(str(EXAMPLES / "build.py"))["build"](output, program)


@pytest.fixture
def eight(suite):
    suite.testbed = suite.write_testbed("eight", nodes=8)
    build(suite.folder / "main.exe")
    return suite


def run_examples(folder, testbed, *selection):
    command = [sys.executable, "-m", "pytest", f"--testbed={testbed}", "--testbed-seed=1"]
    done = subprocess.run([*command, *selection], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_examples_pass_on_the_emulated_rack(suite):
    testbed, chosen = suite.write_testbed("eight", nodes=8), "test_program or pco-4-0.75"
    assert "5 passed" in run_examples(suite.folder, testbed, EXAMPLES, "-k", chosen)


@pytest.mark.slow
@pytest.mark.needs("openocd")
@pytest.mark.timeout(900)
def test_the_examples_pass_through_openocd_and_pyserial(tmp_path):
    with stand_in(tmp_path, nodes=8, firmware=shipped_image().data, speed=5) as rack:
        shorten_resets(rack.path.parent)
        assert "3 passed" in run_examples(tmp_path, rack.path, EXAMPLES / "test_program.py")


@pytest.mark.slow
def test_each_fault_fails_with_its_cause_named(eight):
    for name, (old, new, _) in FAULTS.items():
        build(eight.folder / f"{name}.exe", old, new)
    tests = f"""{HEAD}
@pytest.mark.parametrize("name", {list(FAULTS)})
def test_fault(rack, name):
    assert_within_model(observe(rack, name + ".exe"))
def test_resets_give_the_same_phases(rack):
    nodes = rack.flash("main.exe", nodes=8)
    assert_within_model(rack.observe(CELL, fire_type=9, mix=lambda: [n.reset() for n in nodes]))
"""
    outcome = eight.run("--testbed-seed=1", tests=tests)
    assert "4 failed" in outcome.output, outcome.output
    causes = [cell["reason"].split("cause:")[1] for cell in outcome.results["cells"]]
    expected = [*(says for _, _, says in FAULTS.values()), "seeds it from the node id"]
    for cause, says in zip(causes, expected, strict=True):
        assert says in cause
    report = (outcome.folder / "report.html").read_text()
    assert all(f'id="phases-{cell["id"]}"' in report for cell in outcome.results["cells"])


@pytest.mark.slow
def test_trials_count_only_for_their_own_observation_and_resume(eight):
    tests = f"""{HEAD}
def test_one(rack):
    assert observe(rack, trials=TRIALS).trials == TRIALS
    again = rack.observe(CELL, fire_type=9, mix=lambda: rack.broadcast(10), trials=1)
    assert again.trials == 1
def test_other(rack):
    assert observe(rack, trials=1, noise=Noise(sigma_ms=0.5)).noise.sigma_ms == 0.5
def test_measured(rack):
    assert rack.measure(CELL, trials=1).trials == 1
def test_refusals(rack):
    mix = lambda: rack.broadcast(10)
    with pytest.raises(InputError, match="takes 8 running nodes, and this test has 0"):
        rack.observe(CELL, fire_type=9, mix=mix)
    rack.flash("main.exe", nodes=8)
    with pytest.raises(InputError, match="mix must be a function"):
        rack.observe(CELL, fire_type=9, mix=None)
    with pytest.raises(InputError, match="noise must be a Noise"):
        rack.observe(CELL, fire_type=9, mix=mix, noise=2.9)
    with pytest.raises(InputError, match="timing error of 2.9 ms.*Raise the threshold"):
        rack.observe(Cell("desync", 8, 0.75, 0.001), fire_type=9, mix=mix, noise=Noise(2.9))
"""
    for trials in (2, 4):
        options = "--testbed-seed=1", "--testbed-resume"
        outcome = eight.run(*options, tests=f"TRIALS = {trials}{tests}")
        assert "4 passed" in outcome.output, outcome.output
    cells = outcome.results["cells"]
    assert [(cell["trials"], bool(cell["observed"])) for cell in cells] == [
        (4, True),
        (1, True),
        (1, True),
        (1, False),
    ]
    assert cells[0]["observed"]["images"] == [outcome.results["images"][0]["sha256"]]
    assert cells[0]["predicted_mean"] > cells[3]["predicted_mean"]
    resumed = next(iter(load_run(outcome.folder).samples.values()))
    assert len({sample.start for sample in resumed}) == 4

    assert main(["export", str(outcome.folder), f"--csv={eight.folder / 'k.csv'}"]) == 0
    with (eight.folder / "k.csv").open() as file:
        assert {row["cell"] for row in csv.DictReader(file)} == {cell["id"] for cell in cells}


@pytest.mark.slow
def test_an_observation_in_a_room_is_judged_by_the_surveyed_air(eight):
    keys = "radio: {survey_s: 20}\nemulator: {opaque: true, links: [{from: 2, to: 0, loss: 0.05}]}"
    eight.testbed = eight.write_testbed("room", nodes=8, extra=keys)
    tests = f"{HEAD}\ndef test_it(rack): assert_within_model(observe(rack))"
    outcome = eight.run("--testbed-seed=1", tests=tests)
    assert outcome.status == 0, outcome.output
    (cell,) = outcome.results["cells"]
    assert [receiver for _, receiver, _ in cell["noise"]["links"]] == [8], "the listener's place"
