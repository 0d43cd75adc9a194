"""The pytest plugin: options and fixtures. Without --testbed it loads nothing else."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from desync_hil.api.rack import Rack
    from desync_hil.model import Cell
    from desync_hil.session.hooks import RackSession

_SESSION: pytest.StashKey[RackSession] = pytest.StashKey()
_NEEDS_RACK = "needs a rack: pass --testbed NAME, such as --testbed virtual"

_VALUES = {
    "firmware": ("FILE", "ELF, binary or Intel HEX image to test (default: the shipped one)"),
    "label": ("TEXT", "your name for the build, such as its commit, which the results show"),
    "control": ("FILE", "an image that is known to be good (default: the shipped one)"),
    "require": ("LIST", "optional parts that the firmware must have, such as transmit; or all"),
    "algorithm": ("LIST", "convergence cells: desync, pco"),
    "nodes": ("LIST", "convergence cells: network sizes, such as 4,8,16"),
    "alpha": ("LIST", "convergence cells: couplings, such as 0.25,0.75"),
    "threshold": ("LIST", "convergence cells: thresholds, as fractions of the period"),
    "trials": ("N", "run this many trials a cell (default: until it is decided)"),
    "seed": ("N", "fixes the run (default: a new one, which is printed)"),
    "model": ("NAME", "the gate: reference (default) or paper"),
    "results": ("DIR", "where results go (default: a new folder in testbed-results)"),
    "budget": ("TIME", "rack time to spend at most, such as 8h; the rest is reported as not run"),
    "gdb": ("MOTE[:PORT]", "wait for gdb to attach to this emulated mote (default port: 3333)"),
    "wait": ("TIME", "how long to wait for a rack that someone else is using"),
}


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("desync-hil", "tests on a rack of iMote2 motes").addoption
    racks = "the rack: virtual, testbeds/NAME.yaml or a path; with -n, several with commas"
    add("--testbed", metavar="NAME|FILE", help=racks)
    add("--testbed-emulate", action="store_true", help="rehearse on the testbed's emulated twin")
    add("--testbed-resume", action="store_true", help="carry on the run in the results folder")
    lines = "record which of the firmware's lines an emulated rack runs"
    add("--testbed-coverage", action="store_true", help=lines)
    plans = "smoke, default, paper, night or a YAML file"
    add("--testbed-plan", metavar="NAME|FILE", default="default", help=plans)
    for name, (metavar, text) in _VALUES.items():
        add(f"--testbed-{name}", metavar=metavar, help=text)
    properties = "give rack tests JUnit properties, which Jenkins's xUnit plugin refuses"
    parser.addini("testbed_junit_properties", properties, type="bool", default=True)


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("--testbed") is None:
        return
    from desync_hil.errors import DesyncHilError
    from desync_hil.results import model_cache
    from desync_hil.session.hooks import RackSession
    from desync_hil.session.options import read_options

    model_cache.enable()
    try:
        config.stash[_SESSION] = RackSession(config, read_options(config))
    except DesyncHilError as error:
        raise pytest.UsageError(str(error)) from None
    except MemoryError:
        pytest.exit("this machine has too little memory for a run", pytest.ExitCode.TESTS_FAILED)
    config.pluginmanager.register(config.stash[_SESSION], "desync-hil-session")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if session := metafunc.config.stash.get(_SESSION, None):
        plan = session.options.plan
        for name, values in (("testbed_cell", plan.cells), ("testbed_check", plan.checks)):
            if name in metafunc.fixturenames:
                metafunc.parametrize(name, values, ids=str, indirect=True)


@pytest.fixture(scope="session")
def rack(request: pytest.FixtureRequest) -> Rack:
    """The rack named by --testbed, with `measure(cell)` and `check(name)`."""
    session = request.config.stash.get(_SESSION, None)
    if session is None:
        pytest.skip(_NEEDS_RACK)
    return session.open_rack()


@pytest.fixture
def testbed_cell(rack: Rack, request: pytest.FixtureRequest) -> Cell:
    """Each convergence cell of the plan in turn."""
    cell: Cell = request.param
    return cell


@pytest.fixture
def testbed_check(rack: Rack, request: pytest.FixtureRequest) -> str:
    """The name of each acceptance check of the plan in turn."""
    name: str = request.param
    return name
