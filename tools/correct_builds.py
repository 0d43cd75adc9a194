"""Run the default plan on correct firmware in other styles, and on faster and slower processors."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from campaign import ROOT, run_suite
from desync_hil.cli.output import guarded
from seeded_faults import VARIANTS, changed_source

IDLE = '__asm__ volatile("mcr p14, 0, %0, c7, c0, 0" : : "r"(1) : "memory");'
COUNTED = "for (volatile int left = 3000; left; left--) {}"


class Build(NamedTuple):
    change: Sequence[Any] = ()
    cflags: str = ""
    cost_scale: float = 1
    keeps_every_promise: bool = True


BUILDS = {
    "spinning": Build(("imote2/irq.c", IDLE, "unmask(); while (!posted) {}")),
    "counted-delay": Build(("imote2/cc2420.c", "timer_delay(MICROSECONDS(1000));", COUNTED)),
    "O0": Build(cflags="-O0"),
    "Os": Build(cflags="-Os"),
    "thumb": Build(cflags="-mthumb"),
    "half-costs": Build(cost_scale=0.5),
    "double-costs": Build(cost_scale=2),
    **{name: Build(each["change"], keeps_every_promise=False) for name, each in VARIANTS.items()},
}


def build_image(name: str, folder: Path) -> Path:
    change, cflags, *_ = BUILDS[name]
    source = changed_source(list(change), folder) if change else ROOT / "firmware"
    image = folder / f"{name}.elf"
    subprocess.run([sys.executable, source / "build.py", image, f"--cflags={cflags}"], check=True)
    return image


def try_build(name: str, seed: int) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        testbed = yaml.safe_load((ROOT / "testbeds" / "virtual.yaml").read_text("utf-8"))
        testbed["emulator"]["cost_scale"] = BUILDS[name].cost_scale
        (path := Path(scratch, "virtual.yaml")).write_text(yaml.safe_dump(testbed), "utf-8")
        firmware = f"--testbed-firmware={build_image(name, Path(scratch))}"
        options = [firmware, f"--testbed-seed={seed}"]
        if BUILDS[name].keeps_every_promise:
            options.append("--testbed-require=all")
        summary = run_suite(*options, testbed=str(path))
    print(f"{summary['verdict']:5} {name}", flush=True)
    for each in summary["checks"] + summary["cells"]:
        if each["verdict"] != "pass":
            print(f"      {each['reason']}", flush=True)
    return bool(summary["verdict"] == "pass")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("builds", nargs="*", metavar="BUILD", help=f"of {', '.join(BUILDS)}")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if unknown := [name for name in args.builds if name not in BUILDS]:
        parser.error(f"there is no build {unknown[0]}; choose from {', '.join(BUILDS)}")
    passed = [try_build(name, args.seed) for name in args.builds or BUILDS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(guarded(main))
