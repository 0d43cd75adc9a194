"""Flashing with a program that only waits."""

import contextlib
import statistics
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.opening import open_backend
from desync_hil.testbed import load_testbed
from rows.common import Line, open_ptys, write_testbed

COUNT = 16


def measure(folder: Path) -> Iterator[Line]:
    image = shipped_image()
    with open_ptys(COUNT) as ptys:
        flasher = {"kind": "command", "command": "sleep 1"}
        testbed = load_testbed(write_testbed(folder, list(ptys.values()), flasher=flasher))
        with contextlib.closing(open_backend(testbed, emulate=False, seed=0)) as rack:

            def seconds(motes: Iterable[int]) -> float:
                began = time.perf_counter()
                failures = rack.flash(dict.fromkeys(motes, image))
                assert not failures, failures
                return time.perf_counter() - began

            in_turn, at_once = [], []
            for mote in range(COUNT):
                in_turn.append(seconds([mote]))
                if mote % 6 == 0:
                    at_once.append(seconds(range(COUNT)))
    ratio = statistics.median(at_once) / statistics.median(in_turn)
    yield Line(
        f"{COUNT} motes whose flasher waits 1 s",
        f"{statistics.median(at_once):.2f} s",
        f"one after another {sum(in_turn):.1f} s",
        f"{ratio:.2f}× one mote",
        "≤ 1.5×",
        ratio <= 1.5,
    )
