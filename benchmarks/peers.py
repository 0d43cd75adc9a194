"""Measure desync-hil beside its peers, and print the figures of docs/development/benchmarks.md.

`make bench` runs this in an environment that has them. A missed target is a result, not an error.
"""

import argparse
import os
import platform
import re
import tempfile
from importlib.metadata import version
from pathlib import Path

from rows import decode, emulator, expect, flash, ptys, reference, startup

ROWS = {
    "startup": startup.measure,
    "ptys": ptys.measure,
    "decode": decode.measure,
    "flash": flash.measure,
    "emulator": emulator.measure,
    "expect": expect.measure,
    "reference": reference.measure,
}
PACKAGES = "pytest", "labgrid", "pytest-embedded", "pytest-embedded-serial", "tinyos3"


def machine() -> str:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    return (
        f"{cpu[1] if cpu else platform.machine()}, {os.cpu_count()} cores, load "
        f"{os.getloadavg()[0]:.1f} at the start; Python {platform.python_version()}, {versions}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--image", type=Path, help="add a row for this firmware on the emulator")
    args = parser.parse_args()
    if unknown := [name for name in args.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(ROWS)}")
    for name in ("PYTHONDONTWRITEBYTECODE", "PYTEST_ADDOPTS", "PYTEST_PLUGINS"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory(prefix="desync-hil-bench-") as scratch:
        os.environ["DESYNC_HIL_LOCK_DIR"] = f"{scratch}/locks"
        os.environ["DESYNC_HIL_CACHE"] = f"{scratch}/cache"
        rows = {name: ROWS[name] for name in args.rows or ROWS}
        if args.image:
            rows["image"] = lambda folder: emulator.measure_image(folder, args.image)
        print(machine(), end="\n\n")
        print("| Row | Work | desync-hil | Peer | Ratio | Target | Met |\n" + "|---" * 7 + "|")
        for name, measure in rows.items():
            (folder := Path(scratch, name)).mkdir()
            for *cells, is_met in measure(folder):
                verdict = {True: "yes", False: "**no**", None: ""}[is_met]
                print(f"| `{name}` | {' | '.join(cells)} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
