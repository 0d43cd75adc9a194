"""How the example's firmware fares from the air, as it is and with fixtures/example-faults.yaml.

    python tools/own_firmware.py [--seeds 40] [--fault-seeds 10]

Each build is observed in eight cells, with two values each of α, W and b. The script ends with
status 1 if the example fails a cell, a fault passes one, or a wrong cause is named.
"""

import argparse
import runpy
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import yaml

from campaign import ROOT, run_suite

FAULTS = yaml.safe_load((ROOT / "fixtures" / "example-faults.yaml").read_text("utf-8"))
PERCENTS = (35, 75)
TESTS = f"""
from pathlib import Path
import pytest
from desync_hil import Cell, assert_within_model

@pytest.mark.parametrize("threshold", [0.001, 0.02])
@pytest.mark.parametrize("nodes", [4, 8])
@pytest.mark.parametrize("percent", {PERCENTS})
def test_cell(rack, percent, nodes, threshold):
    rack.flash(Path(__file__).with_name(f"{{percent}}.exe"), nodes=nodes)
    cell = Cell("desync", nodes, percent / 100, threshold)
    assert_within_model(rack.observe(cell, fire_type=9, mix=lambda: rack.broadcast(10)))
"""


def build_example(output: Path, old: str = "", new: str = "", **settings: object) -> Path:
    """With `old` replaced by `new` in its desync.c."""
    program = shutil.copytree(ROOT / "examples" / "firmware", output.with_suffix(""))
    source = (program / "desync.c").read_text("utf-8")
    if old not in source:
        raise ValueError(f"the example no longer has {old!r}")
    (program / "desync.c").write_text(source.replace(old, new), "utf-8")
    build = runpy.run_path(str(ROOT / "examples" / "build.py"))["build"]
    return Path(build(output, program, **settings))


def observe(fault: dict[str, str], seeds: int) -> list[dict[str, Any]]:
    """The cells of all those runs."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        for percent in PERCENTS:
            image = Path(folder, f"{percent}.exe")
            build_example(image, fault.get("old", ""), fault.get("new", ""), ALPHA_PERCENT=percent)
        (tests := Path(folder, "test_cells.py")).write_text(TESTS, "utf-8")
        options = (f"--testbed-seed={seed}" for seed in range(1, seeds + 1))
        runs = pool.map(lambda option: run_suite(option, tests=tests), options)
        return [cell for run in runs for cell in run["cells"]]


def outcome(cell: dict[str, Any], cause: str) -> str:
    if cell["verdict"] != "fail":
        return str(cell["verdict"])
    causes = cell["reason"].split("cause:")[1:]
    if all("single out none" in each for each in causes):
        return "fail with no cause"
    return "fail with its cause" if all(cause in each for each in causes) else "WRONG CAUSE"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--fault-seeds", type=int, default=10)
    args, is_sound = parser.parse_args(), True
    for name, fault in {"correct": {}, **FAULTS}.items():
        cells = observe(fault, args.fault_seeds if fault else args.seeds)
        outcomes = [outcome(cell, fault.get("cause", "")) for cell in cells]
        print(f"{name}: {dict(Counter(outcomes))}", flush=True)
        for cell, each in zip(cells, outcomes, strict=True):
            if not (each.startswith("fail") if fault else each == "pass"):
                is_sound = False
                print(cell["reason"])
    return 0 if is_sound else 1


if __name__ == "__main__":
    sys.exit(main())
