"""`rack.observe` in whole runs, with the example's firmware."""

import csv
import json
import re
import subprocess
import sys

import pytest
import yaml

from checkout import ROOT
from desync_hil.cli import main
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import load_image
from desync_hil.results.failures import failures_in
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from own_firmware import BUILDS, FAULTS, build_entry, build_example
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


@pytest.fixture
def eight(suite):
    suite.testbed = suite.write_testbed("eight", nodes=8)
    build_example(suite.folder / "main.exe")
    return suite


def run_examples(folder, testbed, *selection):
    command = [sys.executable, "-m", "pytest", f"--testbed={testbed}", "--testbed-seed=1"]
    done = subprocess.run([*command, *selection], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_examples_pass_on_the_emulated_rack(suite):
    testbed, chosen = (
        suite.write_testbed("eight", nodes=8),
        "test_program and not wraps or pco-4-0.75 or 75-0.02 and sweep",
    )
    assert "9 passed" in run_examples(suite.folder, testbed, EXAMPLES, "-k", chosen)


@pytest.mark.slow
@pytest.mark.needs("openocd")
@pytest.mark.timeout(900)
def test_the_examples_pass_through_openocd_and_pyserial(tmp_path):
    with stand_in(tmp_path, nodes=8, firmware=shipped_image().data, speed=5) as rack:
        shorten_resets(rack.path.parent)
        chosen = EXAMPLES / "test_program.py", "-k", "not when and not header"
        assert "3 passed" in run_examples(tmp_path, rack.path, *chosen)


@pytest.mark.slow
def test_each_fault_fails_with_its_cause_named(eight):
    for name, fault in FAULTS.items():
        build_example(eight.folder / f"{name}.exe", fault["old"], fault["new"])
    tests = f"""{HEAD}
@pytest.mark.parametrize("name", {list(FAULTS)})
def test_fault(rack, name):
    assert_within_model(observe(rack, name + ".exe"))
def test_resets_give_the_same_phases(rack):
    nodes = rack.flash("main.exe", nodes=8)
    assert_within_model(rack.observe(CELL, fire_type=9, mix=lambda: [n.reset() for n in nodes]))
"""
    outcome = eight.run("--testbed-seed=1", tests=tests)
    assert f"{len(FAULTS) + 1} failed" in outcome.output, outcome.output
    causes = [cell["reason"].split("cause:")[1] for cell in outcome.results["cells"]]
    expected = [*(fault["cause"] for fault in FAULTS.values()), "seeds it from the node id"]
    for cause, says in zip(causes, expected, strict=True):
        assert says in cause
    stopped = next(each for each in failures_in(outcome.folder) if "node-stops" in each.id)
    assert stopped.stretch.mote == 3
    report = (outcome.folder / "report.html").read_text()
    assert all(f'id="phases-{cell["id"]}"' in report for cell in outcome.results["cells"])


@pytest.mark.slow
def test_trials_count_only_for_their_own_observation_and_resume(eight):
    tests = f"""{HEAD}
def test_one(rack):
    result = observe(rack, trials=TRIALS)
    assert result.trials == TRIALS == len({{str(trial) for trial in result.firings}})
    assert all(sorted(trial) == [*range(1, 9)] and len(trial[1]) > 9 for trial in result.firings)
    again = rack.observe(CELL, fire_type=9, mix=lambda: rack.broadcast(10), trials=1)
    assert again.trials == 1
def test_other(rack):
    assert observe(rack, trials=1, noise=Noise(sigma_ms=0.5)).noise.sigma_ms == 0.5
def test_measured(rack):
    result = rack.measure(CELL, trials=1)
    assert result.trials == len(result.firings) == 1
    assert result.alpha == pytest.approx(0.75, abs=0.01)
def test_refusals(rack):
    mix = lambda: rack.broadcast(10)
    with pytest.raises(InputError, match="takes 8 running nodes, and this test has 0"):
        rack.observe(CELL, fire_type=9, mix=mix)
    rack.flash("main.exe", nodes=8)
    with pytest.raises(InputError, match="mix must be a function"):
        rack.observe(CELL, fire_type=9, mix=None)
    for arguments, says in [
        (dict(mix=mix), "either `fire_type` or a `fire` function"),
        (dict(fire=9, mix=mix), "fire must be a function"),
        (dict(fire_type=9, mix_type=9), "cannot both be of type 9"),
        (dict(fire_type=9, mix=mix, model=(12, 4)), "model must be a Prediction"),
        (dict(fire_type=9, mix=mix, model=Prediction(12)), "sd must be a number"),
        (dict(fire_type=9, mix=mix, model=Prediction(12, 4), judge=False), "not both"),
        (dict(fire_type=9, mix=mix, judge="no"), "True or False"),
        (dict(fire_type=9, mix="reset"), 'or "restart"'),
        (dict(fire_type=9, mix="restart", mix_type=10), "not both"),
        (dict(fire_type=9, mix=mix, soak=-1), "soak must be a number of seconds"),
    ]:
        with pytest.raises(InputError, match=says):
            rack.observe(CELL, **arguments)
    for frame, says in [(b"", "at least one"), (bytes(126), "at most 125"), ("x", "be bytes")]:
        with pytest.raises(InputError, match=says):
            rack.transmit(frame)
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
def test_a_soak_waits_for_its_budget_is_repeated_in_a_room_and_is_journalled(eight):
    keys = "radio: {survey_s: 3}\nemulator: {opaque: true}"
    eight.testbed = eight.write_testbed("room", nodes=8, extra=keys)
    builds = yaml.safe_load(BUILDS.read_text())
    leak = builds["leak"] | {"changes": [builds["sets-its-own-id"]]}
    build_entry(eight.folder / "leak.exe", leak)
    tests = f"""{HEAD}
def test_it(rack):
    rack.flash("leak.exe", nodes=8)
    assert_within_model(rack.observe(CELL, fire_type=9, mix="restart", trials=3, soak=400))
"""
    options = "--testbed-seed=1", "--testbed-resume"
    results = eight.run(*options, "--testbed-budget=300s", tests=tests).results
    assert [(each["trials"], "budget" in each["reason"]) for each in results["not_run"]] == [
        (3, True)
    ]
    outcome = eight.run(*options, tests=tests)
    (cell,), (control,) = outcome.results["cells"], outcome.results["controls"]
    assert re.search(r"fell silent after 2\d\d s of the soak", cell["reason"]), outcome.output
    assert control["blame"] == "firmware, with no control"
    (stored,) = summarise(load_run(outcome.folder)).cells
    assert (stored.reason, stored.watched_seconds) == (cell["reason"], cell["watched_seconds"])


@pytest.mark.slow
def test_an_observation_in_a_room_is_judged_by_the_surveyed_air(eight):
    keys = "radio: {survey_s: 20}\nemulator: {opaque: true, links: [{from: 2, to: 0, loss: 0.05}]}"
    eight.testbed = eight.write_testbed("room", nodes=8, extra=keys)
    tests = f"{HEAD}\ndef test_it(rack): assert_within_model(observe(rack))"
    outcome = eight.run("--testbed-seed=1", tests=tests)
    assert outcome.status == 0, outcome.output
    (cell,) = outcome.results["cells"]
    assert [receiver for _, receiver, _ in cell["noise"]["links"]] == [8], "the listener's place"


@pytest.mark.slow
def test_what_is_not_the_firmwares_fault_does_not_fail_it(eight):
    (eight.folder / "stripped.bin").write_bytes(load_image(eight.folder / "main.exe").data)
    tests = f"""{HEAD}
def test_a_long_mix(rack):
    rack.flash("main.exe", nodes=8)
    mix = lambda: (rack.broadcast(10), rack.wait(10))
    assert_within_model(rack.observe(CELL, fire_type=9, mix=mix))
def test_a_cable_that_is_out_for_three_seconds(rack):
    rack.flash("main.exe", nodes=8)
    backend, breaks = rack._runner.lease().fleet.backend, []
    backend.link_breaks = breaks.count
    def mix():
        rack.broadcast(10)
        if not breaks:
            backend.set_power(3, False)
            rack.wait(3)
            backend.set_power(3, True)
            breaks.append(3)
    assert_within_model(rack.observe(CELL, fire_type=9, mix=mix))
def test_a_variant(rack):
    rack.flash("main.exe", nodes=8)
    other = Cell("desync", 8, 0.2, 0.02)
    mix = lambda: rack.transmit(bytes.fromhex("4188 00 2200 ffff 0000 3f 0a"))
    assert rack.observe(other, fire_type=9, mix=mix, judge=False, trials=2).measured_mean < 15
    assert_within_model(rack.observe(other, fire_type=9, mix=mix, model=Prediction(7, 4), trials=3))
def test_no_ids(rack):
    with pytest.raises(InputError, match="same id, 1. stripped.bin has no symbol TOS_NODE_ID"):
        observe(rack, "stripped.bin")
"""
    outcome = eight.run("--testbed-seed=1", tests=tests)
    assert "4 passed" in outcome.output, outcome.output
    verdicts = [cell["verdict"] for cell in outcome.results["cells"]]
    assert verdicts == ["pass", "pass", "not judged", "pass", "error"]
    assert "1 only measured" in (outcome.folder / "report.html").read_text()
    assert ["link was down" in event["detail"] for event in outcome.results["events"]].count(
        True
    ) == 1


@pytest.mark.slow
def test_the_results_are_about_the_image_that_the_test_flashed(eight):
    overrun = "static volatile char a[5] __attribute__((aligned(4))); static volatile int n;"
    overrun += " a[n + 5] = 1; (void)identity;"
    build_example(eight.folder / "overrun.exe", "(void)identity;", overrun)
    tests = f"""{HEAD}
def test_overrun(rack):
    observe(rack, "overrun.exe", trials=2)
"""
    outcome = eight.run("--testbed-seed=1", "--testbed-coverage", tests=tests)
    assert outcome.results["verdict"] == "pass", outcome.output
    (cell,), (warning,) = outcome.results["cells"], outcome.results["warnings"]
    assert cell["observed"]["image_names"] == ["overrun.exe"]
    assert abs(cell["fitted"]["alpha"] - 0.75) < cell["fitted"]["alpha_margin"] < 0.1
    assert re.match(r"(?s)overrun.exe: buffer overruns.*past the end of `\S*a\S*`", warning["text"])
    assert re.search(r"0\.7\d\d +1\.000\d +0\.3\d +overrun.exe +test_overrun", outcome.output)
    assert "with 1 warning" in outcome.output
    assert "lines of overrun.exe" in outcome.output
    files = [each["file"] for each in outcome.results["coverage"]["files"]]
    assert "program/desync.c" in files
    assert "core/oscillator.c" not in files
    header = (outcome.folder / "report.html").read_text().partition("</header>")[0]
    assert "overrun.exe" in header


@pytest.mark.slow
def test_a_test_that_judges_other_firmware_than_it_means_to_is_told(eight):
    tests = f"""{HEAD}
def test_measure(rack):
    rack.flash("main.exe", nodes=8)
    rack.measure(Cell("pco", 4, 0.75, 0.02), trials=1)
def test_unasserted(rack):
    rack.flash("main.exe", nodes=8)
    rack.observe(Cell("desync", 8, 0.35, 0.02), fire_type=9, mix=lambda: rack.broadcast(10))
"""
    output = eight.run("--testbed-seed=1", tests=tests).output
    assert "rack.measure() tests the run's firmware, and not main.exe" in output
    assert "pass judge=False" in output


@pytest.mark.slow
def test_a_sweep_gives_curves_and_a_new_build_is_compared_with_the_old(eight, capsys):
    tests = f"""{HEAD}
@pytest.mark.parametrize("percent", [35, 75])
def test_sweep(rack, percent):
    rack.flash(f"{{NIGHT}}-{{percent}}.exe", nodes=8)
    cell = Cell("desync", 8, percent / 100, 0.02)
    assert_within_model(rack.observe(cell, fire_type=9, mix=lambda: rack.broadcast(10)))
"""
    folders = []
    for night, alphas in enumerate([(35, 75), (35, 72)]):
        for percent, alpha in zip((35, 75), alphas, strict=True):
            build_example(eight.folder / f"{night}-{percent}.exe", ALPHA_PERCENT=alpha)
        outcome = eight.run(
            f"--testbed-seed={night}", tests=f"NIGHT = {night}{tests}", results=f"n{night}"
        )
        assert outcome.status == 0, outcome.output
        assert "b = 0.02, from the air" in (outcome.folder / "report.html").read_text()
        folders.append(str(outcome.folder))
    page = eight.folder / "trend.html"
    assert main(["compare", *folders, "--json", f"--output={page}"]) == 1
    latest = json.loads(capsys.readouterr().out)["runs"][1]
    shifted = [(each["id"], each["name"]) for each in latest["figures"] if each["shifted"]]
    assert shifted == [("desync-W8-a0.75-b0.02 in test_mine.py::test_sweep[75]", "alpha")]
    assert "new build of 1-75.exe" in page.read_text()


@pytest.mark.slow
def test_a_weak_link_that_the_cell_never_used_excuses_nothing(suite):
    keys = "radio: {survey_s: 10}\nemulator: {opaque: true, links: [{from: 2, to: 3, loss: 0.3}]}"
    suite.testbed = suite.write_testbed("room", nodes=9, extra=keys)
    build_example(suite.folder / "main.exe", ALPHA_PERCENT=50)
    tests = f"{HEAD}\ndef test_it(rack): assert_within_model(observe(rack, trials=3))"
    outcome = suite.run("--testbed-seed=1", tests=tests)
    assert outcome.results["verdict"] == "fail", outcome.output


@pytest.mark.parametrize("setting", ["ALPHA=55", "ALPHA_PERCENT=0.55", "MIX_EVERY"])
def test_the_example_refuses_a_setting_that_it_would_not_use(tmp_path, setting):
    command = [sys.executable, EXAMPLES / "build.py", tmp_path / "main.exe", setting]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, f"'{setting}' is not" in done.stderr) == (2, True)
