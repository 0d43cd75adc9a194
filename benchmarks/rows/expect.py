"""Waiting for what a talkative mote sends, against just letting the same rack time pass."""

import sys
from collections.abc import Iterator
from pathlib import Path

from rows.common import BENCHMARKS, Line, run_probe, write_testbed

sys.path.append(str(BENCHMARKS.parent / "tests" / "helpers"))
from talker import build_talker

TARGET = 3
WORK = {
    "expect": "one `expect`",
    "expect_text": "one `expect_text`",
    "text": "`text` after each second",
    "each line": "an `expect_text` for each line",
    "backlog": "the same after one `wait`",
}


def measure(folder: Path) -> Iterator[Line]:
    build_talker(folder)
    testbed = write_testbed(folder, [None] * 3, emulated=True)
    options = "-p", "desync_hil", "-p", "timeout", f"--testbed={testbed}", "--testbed-seed=1"
    cpu = run_probe(folder, "test_expect", *options)
    for name, work in WORK.items():
        ratio = cpu[name] / cpu["wait"]
        yield Line(
            f"1,200 s of 250 lines a second: {work}",
            f"{cpu[name]:.1f} s of CPU",
            f"`wait` {cpu['wait']:.1f} s",
            f"{ratio:.1f}× `wait`",
            f"≤ {TARGET}×",
            ratio <= TARGET,
        )
