"""Runs the shipped suite in a process of its own, for the scripts beside this one."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import yaml

import warm_pytest

Room = dict[str, Any]  # the `emulator` section of a testbed file

ROOT = Path(__file__).resolve().parents[1]
ORDINARY: Room = {"frame_loss": 0.004, "link_loss": 0.0003, "rssi_dbm": [-70, -40], "busy": 0.001}


def write_testbed(path: Path, room: Room, nodes: int = 16) -> Path:
    """Write the file of an opaque rack in this room."""
    motes = [{"id": 0, "role": "base"}, *({"id": id} for id in range(1, nodes + 1))]
    emulator = {**room, "opaque": True}
    path.write_text(yaml.safe_dump({"emulated": True, "emulator": emulator, "motes": motes}))
    return path


def run_suite(
    *options: str, testbed: str = "virtual", tests: Path | None = None, folder: Path | None = None
) -> dict[str, Any]:
    """Return results.json. `tests` are run in place of the suite, and `folder` keeps the run."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        where = [str(tests)] if tests else ["--pyargs", "desync_hil.acceptance"]
        arguments = [*where, "-q", "-pno:hypothesispytest", f"--testbed={testbed}"]
        environment = {**os.environ, "PYTHONPATH": str(ROOT / "tools")}
        status, output = warm_pytest.run(
            [*arguments, "--testbed-results=out", *options], folder, environment
        )
        results = Path(folder, "out", "results.json")
        if status > 1 or not results.exists():
            raise RuntimeError(f"pytest did not finish:\n{output}")
        summary: dict[str, Any] = json.loads(results.read_text("utf-8"))
        if bool(status) != (summary["verdict"] in ("fail", "error")):
            raise RuntimeError(f"the exit status and the verdict disagree:\n{output}")
        return summary
