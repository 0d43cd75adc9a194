"""A convergence cell on the emulated rack, through the whole harness."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from desync_hil.rack.image import load_image
from desync_hil.rack.opening import open_backend
from desync_hil.testbed import load_testbed
from rows.common import BENCHMARKS, Line, run_probe, write_testbed

sys.path.append(str(BENCHMARKS.parent / "tools"))
from correct_builds import build_image

TRIALS = {4: 300, 16: 60, 32: 15, 64: 4}  # a few seconds each
TARGETS = {4: 200, 16: 150}
NEVER_IDLE_TARGET = 30
ROOM = {
    "link_loss": 0.001,
    "links": [{"from": 2, "to": 3, "loss": 0.05}],
    "rssi_dbm": [-70, -40],
    "busy": 0.02,
    "neighbour_rate": 8,
    "opaque": True,
}


def _line(work: str, rack: float, cpu: float, target: int | None = None) -> Line:
    speed = rack / cpu
    return Line(
        work,
        f"{cpu:.1f} s of CPU",
        f"real time {rack:.0f} s",
        f"{speed:.{int(speed < 10)}f}×",
        f"≥ {target}×" if target else "",
        speed >= target if target else None,
    )


def _run(folder: Path, nodes: int, room: object = None, **more: object) -> tuple[float, float]:
    """Rack time and CPU time. There is no survey, so that a room's row has the same work."""
    sections = {"emulated": True, "emulator": room, "radio": {"survey_s": 0}}
    testbed = write_testbed(folder, [None] * (nodes + 1), **sections)
    results = Path(tempfile.mkdtemp(dir=folder))
    values = {"algorithm": "pco", "nodes": nodes, "alpha": 0.75, "threshold": 0.02, "seed": 1}
    values |= {"trials": TRIALS[nodes], "results": results, **more}
    options = [f"--testbed-{name}={value}" for name, value in values.items()]
    plugins = "-p", "desync_hil", "-p", "timeout"
    figures = run_probe(folder, "test_emulator", *plugins, f"--testbed={testbed}", *options)
    return json.loads((results / "results.json").read_text())["rack_seconds"], figures["cpu"]


def measure(folder: Path) -> Iterator[Line]:
    for nodes in TRIALS:
        yield _line(f"{nodes} nodes and a base", *_run(folder, nodes), TARGETS.get(nodes))
    yield _line("16 nodes and a base in a room", *_run(folder, 16, ROOM))
    spinning = _run(folder, 16, firmware=build_image("spinning", folder))
    yield _line("16 nodes and a base that never idle", *spinning, NEVER_IDLE_TARGET)


def measure_image(folder: Path, path: Path, seconds: float = 200) -> Iterator[Line]:
    """Any program on 16 motes, with nobody decoding what they say."""
    testbed = load_testbed(write_testbed(folder, [None] * 16, emulated=True))
    backend, image = open_backend(testbed, emulate=True, seed=1), load_image(path)
    began = time.process_time()
    backend.flash({mote.id: image.for_mote(mote.id) for mote in testbed.motes})
    while backend.now() < seconds:
        backend.read(seconds)
    yield _line(f"{path.stem} on 16 motes", seconds, time.process_time() - began)
