"""An error stays an error, and a failure a failure, wherever pytest runs the code."""

import errno
import mmap
import re
import xml.etree.ElementTree as ET

import pytest

from desync_hil import RackError
from desync_hil.emulator import Emulator

# The recipe from pytest's manual, for fixtures that want to know how their test went.
CONFTEST = """
import pytest

@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item, call):
    report = yield
    setattr(item, f"rep_{report.when}", report)
    return report
"""
TESTS = """
import unittest
import pytest
from desync_hil import *

def broken(): raise RackError("no cable")
def wrong(): raise FirmwareError("no pong")

@pytest.fixture
def recipe(request):
    yield
    node = request.node
    with open("phases", "a") as file:
        print(node.rep_setup.when, node.rep_setup.outcome, node.rep_call.when, file=file)

@pytest.fixture
def early(): wrong()

def test_error_in_call(rack, recipe): broken()
def test_error_in_a_group(rack): raise ExceptionGroup("tasks", [RackError("a"), RackError("b")])
def test_error_of_memory(rack): bytearray(1 << 60)
def test_error_inside_the_harness(rack): rack.record("big", Measurement("m", 10**400))
def test_error_of_a_name(rack): rack.flash("a\\x1b[2J.exe")
def test_error_in_a_subtest(rack, subtests):
    with subtests.test(): broken()

@pytest.mark.usefixtures("rack")
class TestUnit(unittest.TestCase):
    def test_error_in_unittest(self): broken()
    def test_error_in_its_subtest(self):
        with self.subTest(): broken()

@pytest.mark.xfail
def test_skipped_though_expected_to_fail(rack): raise MemoryError

def test_failed_in_setup(rack, early): pass
def test_failed_in_a_group(rack): raise ExceptionGroup("tasks", [RackError(), FirmwareError()])
def test_failed_beside_an_error(rack, subtests):
    with subtests.test(): broken()
    with subtests.test(): wrong()
"""


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_results_junit_and_the_terminal_agree_on_each_kind(suite, workers):
    (suite.folder / "conftest.py").write_text(CONFTEST)
    has_properties = bool(workers)
    options = f"-n{workers}", "--junit-xml=j.xml", f"-otestbed_junit_properties={has_properties}"
    outcome = suite.run(*options, "-rfE", tests=TESTS, results="out\x1b[2J")
    found = {each["id"].rpartition("::")[2]: each["outcome"] for each in outcome.results["tests"]}
    assert len(found) == TESTS.count("def test_")
    assert found == {name: name.split("_")[1] for name in found}, outcome.output
    junit = ET.parse(suite.folder / "j.xml")
    for case in junit.iter("testcase"):
        name, tags = case.get("name"), {each.tag for each in case}
        assert ("failure" in tags) == (found[name] == "failed"), name
        assert "error" in tags or found[name] != "error", name
        assert ("properties" in tags) == has_properties
    failed = set(re.findall(r"(?m)^\S*FAILED.*?::(test_\w+)", outcome.output))
    assert failed == {name for name in found if found[name] == "failed"}
    assert (suite.folder / "phases").read_text() == "setup passed call\n"
    assert "\x1b" not in outcome.output


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", ["options.image_for", "collection.forecast", "folder.summarise"]
)
def test_too_little_memory_outside_a_test_is_named(suite, function):
    (suite.folder / "conftest.py").write_text(
        "from desync_hil.session import collection, folder, options\n"
        f"{function} = lambda *arguments: bytearray(1 << 60)"
    )
    outcome = suite.cells("--testbed-trials=1", "--testbed-nodes=2", "--testbed-threshold=0.02")
    assert (outcome.status, "too little memory" in outcome.output) == (1, True), outcome.output
    assert "Traceback" not in outcome.output


def test_no_room_for_a_motes_flash_is_the_racks_error(monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    monkeypatch.setattr(mmap, "mmap", refuse)
    with pytest.raises(RackError, match="up to 128 MiB of address space"):
        Emulator([0, 1], seed=1)
