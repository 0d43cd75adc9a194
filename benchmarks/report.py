"""Time and peak memory of the report, for a stored run and for one ten times its size.

    python benchmarks/report.py DIR

The larger run is DIR with each trial ten times over. Each is measured in a process of its own.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from desync_hil.errors import InputError
from desync_hil.results.journal import journals, read_journal
from desync_hil.results.report.page import write_report
from desync_hil.results.run import load_run
from desync_hil.results.summary import summarise


def enlarge(source: Path, target: Path, times: int) -> int:
    """Returns the number of trials."""
    trials = 0
    for journal in journals(source):
        with (target / journal.name).open("w", encoding="utf-8") as file:
            for record in filter(None, read_journal(journal)):
                copies = times if record["type"] == "trial" else 1
                trials += times * (record["type"] == "trial")
                for copy in range(copies):  # a trial that is there twice would count once
                    differing = record | {"seconds": record["seconds"] + copy} if copy else record
                    file.write(json.dumps(differing, separators=(",", ":")) + "\n")
    return trials


def measure(folder: Path) -> None:
    began = time.process_time()
    run = load_run(folder)
    summary = summarise(run)
    judged = time.process_time()
    write_report(folder, run, summary)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts KiB
    size = (folder / "report.html").stat().st_size / 1024
    print(f"{judged - began:8.2f} {time.process_time() - judged:9.2f} {peak:9.0f} {size:9.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        measure(args.folder)
        return
    try:
        summarise(load_run(args.folder))  # so that neither size pays for a cold cache
    except InputError as error:
        parser.error(str(error))
    print("size  trials  journal MiB  judge s  report s  peak MiB  HTML KiB  (CPU time)")
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as scratch:
            trials = enlarge(args.folder, Path(scratch), times)
            size = sum(path.stat().st_size for path in journals(Path(scratch))) / 2**20
            print(f"{times:3}× {trials:7} {size:12.1f} ", end="", flush=True)
            subprocess.run([sys.executable, __file__, "--child", scratch], check=True)


if __name__ == "__main__":
    main()
