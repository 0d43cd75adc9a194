"""What the rows share."""

import contextlib
import json
import os
import subprocess
import sys
import tty
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

BENCHMARKS = Path(__file__).resolve().parents[1]


class Line(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: str
    target: str = ""
    is_met: bool | None = None


def python(folder: Path, *arguments: str, **variables: str) -> str:
    """Its output. No pytest plugin loads unless it is named."""
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **variables}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def run_probe(folder: Path, test: str, *options: str) -> dict[str, float]:
    """Run one test of probes.py under pytest. Returns the figures that it recorded."""
    (folder / "pytest.ini").write_text("[pytest]\n")
    (folder / "test_probe.py").write_text(f"from rows.probes import {test}\n")
    python(folder, "-m", "pytest", "-p", "rows.probes", *options, PYTHONPATH=str(BENCHMARKS))
    figures: dict[str, float] = json.loads((folder / "figures.json").read_text())
    return figures


def write_testbed(folder: Path, ports: Sequence[str | None], **sections: object) -> Path:
    motes = [{"id": id, "role": "node" if id else "base", "port": p} for id, p in enumerate(ports)]
    path = folder / "bench.yaml"
    path.write_text(json.dumps({**sections, "motes": motes}))
    return path


@contextlib.contextmanager
def open_ptys(count: int) -> Iterator[dict[int, str]]:
    """The mote's end of each, and the path of the host's."""
    ends = {}
    try:
        for _ in range(count):
            mote, host = os.openpty()
            tty.setraw(host)
            ends[mote] = os.ttyname(host)
            os.close(host)
        yield ends
    finally:
        for mote in ends:
            os.close(mote)
