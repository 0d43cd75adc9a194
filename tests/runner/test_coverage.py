"""--testbed-coverage, judged by lines of the firmware that only one command reaches."""

import re

import pytest

from checkout import ROOT
from desync_hil.rack.firmware import shipped_image
from desync_hil.results.coverage import Coverage, CoverageSummary, FileCoverage, sentence
from desync_hil.results.records import CoverageRecord

FIRMWARE = ROOT / "firmware"
TESTS = """
import pytest
from desync_hil import Cell

@pytest.mark.parametrize("algorithm", ["desync", "pco"])
def test_one(rack, algorithm):
    rack.measure(Cell(algorithm, nodes=4, alpha=0.75, threshold=0.02))
"""
OPTIONS = "--testbed-coverage", "--testbed-trials=1", "--testbed-seed=1"
BOOT = "imote2/pmic.c", "PCFR |= PCFR_POWER_I2C;"
DESYNC = "core/oscillator.c", "self->due = ticks_after(self->own, self->period + times_alpha"
PCO = "core/oscillator.c", "int32_t left = ticks_between(fire, self->due);"
BUTTON = "imote2/main.c", "system_restart();"


def lcov(outcome):
    text = (outcome.folder / "coverage.info").read_text()
    return {
        (file, int(line)): int(count)
        for file, body in re.findall(r"(?s)SF:(\S+)(.*?)end_of_record", text)
        for line, count in re.findall(r"DA:(\d+),(\d+)", body)
    }


def counts(outcome, *places):
    def line_of(file, text):
        return (FIRMWARE / file).read_text().partition(text)[0].count("\n") + 1

    return [lcov(outcome)[file, line_of(file, text)] for file, text in places]


@pytest.mark.slow
def test_a_run_reaches_its_own_lines_and_a_resume_adds_to_them(suite):
    first = suite.run(*OPTIONS, "-k=desync]", tests=TESTS)
    assert counts(first, BOOT, DESYNC, PCO, BUTTON) == [1, 1, 0, 0]
    lines, summary = lcov(first), first.results["coverage"]
    assert all((FIRMWARE / file).exists() for file, _ in lines)
    assert (summary["reached"], summary["lines"]) == (sum(lines.values()), len(lines))
    assert summary["all_sessions"]
    assert sentence(CoverageSummary(**summary)) in first.output
    assert "core/oscillator.c" in (first.folder / "report.html").read_text()

    resumed = suite.run(*OPTIONS, "-k=pco]", "--testbed-resume", tests=TESTS)
    assert counts(resumed, BOOT, DESYNC, PCO, BUTTON) == [1, 1, 1, 0]

    fresh = suite.run(*OPTIONS[1:], "-k=pco]", tests=TESTS)
    assert fresh.results["coverage"] is None
    assert not (fresh.folder / "coverage.info").exists()


@pytest.mark.slow
def test_the_workers_lines_are_merged(suite):
    outcome = suite.run(*OPTIONS, "-n2", tests=TESTS)
    assert counts(outcome, BOOT, DESYNC, PCO, BUTTON) == [1, 1, 1, 0]


def test_missed_lines_form_stretches_and_a_session_without_the_option_is_admitted():
    coverage = Coverage()
    rows = [[0, 4, 1], [4, 8, 3], [8, 12, 7], [12, 16, 8], [16, 20, 9], [20, 24, 1]]
    coverage.take(CoverageRecord(lines={"a.c": rows}), session=2)
    coverage.take(CoverageRecord(executed=[14, 20]), session=2)
    summary = coverage.summary(sessions=2)
    assert summary.files == [FileCoverage("a.c", lines=5, reached=2, missed=[[3, 7], [9, 9]])]
    assert sentence(summary).endswith("(40.0%), in the sessions that had --testbed-coverage")


@pytest.mark.parametrize(
    ("option", "cure"),
    [
        ("--testbed-firmware=flat.bin", "flat.bin has no line table"),
        (f"--testbed={FIRMWARE.parent / 'testbeds' / 'lab1.yaml'}", "add --testbed-emulate"),
    ],
)
def test_what_cannot_be_covered_is_a_usage_error(suite, option, cure):
    (suite.folder / "flat.bin").write_bytes(shipped_image().data)
    outcome = suite.run(*OPTIONS, option, "--collect-only", tests=TESTS)
    assert outcome.status == pytest.ExitCode.USAGE_ERROR
    assert cure in outcome.output
    assert "Traceback" not in outcome.output


def test_two_files_of_one_name_stay_apart_and_two_builds_of_one_file_add_up():
    coverage = Coverage()
    for sha256, path, executed in [
        ("a", "/a/main.c", 0),
        ("b", "/b/main.c", 0),
        ("c", "/b/main.c", 4),
    ]:
        lines = {path: [[0, 4, 1], [4, 8, 2]], "/lib/util.c": [[8, 12, 1]]}
        names = {path: "main.c", "/lib/util.c": "util.c"}
        record = {"sha256": sha256, "image": sha256, "lines": lines, "names": names}
        coverage.take(CoverageRecord(**record, executed=[executed]), session=1)
    files = coverage.summary(sessions=1).files
    assert {each.file: each.reached for each in files} == {
        "/a/main.c": 1,
        "/b/main.c": 2,
        "util.c": 0,
    }
