"""How soon the timeline of a stored run starts, and its peak memory beside that of a tenth of it.

    python benchmarks/timeline.py DIR

The shorter run is DIR cut off after a tenth of its rack time. DIR must be of one process.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from desync_hil.errors import InputError
from desync_hil.results.timeline import racks_in
from desync_hil.results.timeline.harness import RackJournal

ROUNDS = 3


class Figures(NamedTuple):
    lines: int
    first_line_seconds: float
    cpu_seconds: float
    peak_mib: float


def shorten(rack: RackJournal, target: Path, seconds: float) -> None:
    kept = sum(at <= seconds for at, _ in rack.records())
    with rack.path.open("rb") as journal:
        (target / rack.path.name).write_bytes(b"".join(next(journal) for _ in range(kept)))
    (target / "serial").mkdir()
    for log in rack.logs.values():
        with log.open("rb") as lines, (target / "serial" / log.name).open("wb") as file:
            file.writelines(line for line in lines if float(line.split()[0]) <= seconds)


def measure(folder: Path, *options: str) -> Figures:
    command = [sys.executable, "-m", "desync_hil", "timeline", str(folder), *options]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        process.stdout.readline()
        first = time.monotonic() - began
        lines = sum(1 for _ in process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return Figures(lines, first, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args().folder
    try:
        rack, *workers = racks_in(folder)
    except InputError as error:
        parser.error(str(error))
    if workers or not rack.logs:
        parser.error("this takes a run with serial logs, made without xdist")
    length = max(seconds for seconds, _ in rack.records())
    print(f"{length / 3600:.1f} h of rack time; medians of {ROUNDS} rounds")
    print("                     events  first line s  CPU s  peak MiB")
    with tempfile.TemporaryDirectory() as scratch:
        shorten(rack, Path(scratch), length / 10)
        rows = {
            "a tenth": (Path(scratch), ()),
            "all": (folder, ()),
            "the last minute": (folder, (f"--from={max(length - 60, 0)}",)),
        }
        for name, (run, options) in rows.items():
            rounds = [measure(run, *options) for _ in range(ROUNDS)]
            lines, first, cpu, peak = map(statistics.median, zip(*rounds, strict=True))
            print(f"{name:16} {lines:10,} {first:13.2f} {cpu:6.1f} {peak:9.1f}", flush=True)


if __name__ == "__main__":
    main()
