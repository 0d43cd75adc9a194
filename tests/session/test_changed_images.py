"""A resumed run never passes on the results of an image that a test no longer flashes."""

import pytest

from desync_hil import Measurement
from desync_hil.rack.firmware import shipped_image
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise
from stored_runs import StoredRun

TESTS = """
import shutil, pytest

@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return shutil.copy("main.bin", tmp_path_factory.mktemp("build"))

def test_built(rack, built): rack.flash(built, nodes=1)
def test_fixed(rack): rack.flash("fixed.bin", nodes=1)
def test_other(rack): pass
"""


@pytest.mark.slow
def test_a_changed_image_is_refused_wherever_it_is_built(suite):
    def write(name, tail=b""):
        (suite.folder / name).write_bytes(shipped_image().data + tail)

    write("main.bin")
    write("fixed.bin", b"mine")
    assert suite.run(tests=TESTS).status == 0
    for name, options in (("main.bin", ["-k=built", "-n1"]), ("fixed.bin", ["-k=other"])):
        write(name, b"anew")
        outcome = suite.run("--testbed-resume", *options, tests=TESTS)
        assert outcome.status == pytest.ExitCode.USAGE_ERROR, outcome.output
        assert f"{name} has changed since this run began" in outcome.output
        assert outcome.results["verdict"] == "error"


def test_an_image_that_another_test_may_have_replaced_must_be_flashed_again(tmp_path):
    def verdict_after(number, *images):
        run = StoredRun(tmp_path, number=number).check("mine", Measurement("lag", 1, high=2))
        for name, sha256 in images:
            run.add("image", name=name, sha256=sha256, motes=[1], test=f"test_{sha256}")
        return summarise(load_run(run.add("end", exit_status=0).folder)).verdict

    assert verdict_after(1, ("pytest-1/main.exe", "a")) == "pass"
    assert verdict_after(2, ("pytest-2/other.exe", "b")) == "pass"
    assert verdict_after(3, ("pytest-3/main.exe", "c")) == "incomplete"
    assert verdict_after(4, ("pytest-4/main.exe", "a")) == "pass"
