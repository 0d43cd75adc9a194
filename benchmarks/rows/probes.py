"""The parts of rows that run inside pytest. As a plugin, this writes down what they record."""

import contextlib
import importlib
import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
import pytest

IDLE_SECONDS = 2
_figures = {"test_seconds": 0.0}


def pytest_configure(config: pytest.Config) -> None:
    """Imports are not what is timed, on either side."""
    if config.pluginmanager.has_plugin("pytest_embedded"):
        importlib.import_module("pytest_embedded_serial")
    else:
        for name in ("session.hooks", "rack.physical.backend"):
            importlib.import_module(f"desync_hil.{name}")
        importlib.import_module("desync_hil.testbed").load_testbed("./bench.yaml")


def pytest_runtest_logreport(report: pytest.TestReport) -> None:
    _figures["test_seconds"] += report.duration
    Path("figures.json").write_text(json.dumps(_figures))


def _idle(wait: Callable[[float], object]) -> None:
    """Weigh this process and all below it. The time for that is not the test's."""
    began = time.perf_counter()
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    clocks = [~process.pid << 3 | 2 for process in processes]  # as from clock_getcpuclockid()
    before = sum(map(time.clock_gettime, clocks))
    wait(IDLE_SECONDS)
    _figures["idle"] = (sum(map(time.clock_gettime, clocks)) - before) / IDLE_SECONDS
    _figures["mib"] = sum(process.memory_info().rss for process in processes) / 2**20
    _figures["processes"] = len(processes)
    _figures["test_seconds"] -= time.perf_counter() - began


def test_our_ptys() -> None:
    from desync_hil.rack.opening import open_backend
    from desync_hil.testbed import load_testbed

    testbed = load_testbed("./bench.yaml")
    with contextlib.closing(open_backend(testbed, emulate=False, seed=0)) as rack:
        heard = {mote.id: b"" for mote in testbed.motes}
        for mote in heard:
            rack.write(mote, b"ping\n")
        while set(heard.values()) != {b"pong\n"}:
            chunks = rack.read(rack.now() + 30)
            assert chunks
            for mote, data in chunks:
                heard[mote] += data
        _idle(lambda seconds: rack.read(rack.now() + seconds))


def test_their_ptys(dut: Any) -> None:
    for each in dut:
        each.write("ping")
    for each in dut:
        each.expect_exact("pong")
    _idle(time.sleep)


def test_emulator(rack: Any, testbed_cell: Any) -> None:
    """The model's forecast is made at collection, and so is not in the time."""
    began = time.process_time()
    result = rack.measure(testbed_cell)
    _figures["cpu"] = time.process_time() - began
    assert not result.unconverged


def test_expect(rack: Any) -> None:
    seconds, lines, chatter = 1200, 1200 * 250, 4
    line, absent = re.compile(r"node (\d+) has nothing new\n"), re.compile(r"node (\d+) is done")

    def in_vain(expect: Callable[..., object], wanted: object) -> None:
        with pytest.raises(AssertionError, match="sent no"):
            expect(wanted, within=seconds)

    def poll_text() -> None:
        for _ in range(seconds):
            rack.wait(1)
            assert node.text

    def each_line(after_seconds: float) -> None:
        rack.wait(after_seconds)
        for _ in range(lines):
            node.expect_text(line)

    (node,) = rack.flash("talk.exe", nodes=1)
    for name, work in {
        "wait": lambda: rack.wait(seconds),
        "expect": lambda: in_vain(node.expect, 77),
        "expect_text": lambda: in_vain(node.expect_text, absent),
        "text": poll_text,
        "each line": lambda: each_line(0),
        "backlog": lambda: each_line(seconds),
    }.items():
        node.reset()
        node.send(chatter)
        began = time.process_time()
        work()
        _figures[name] = time.process_time() - began
