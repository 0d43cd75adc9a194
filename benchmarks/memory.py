"""Peak memory of the default plan's cells, and of ten times as many, on the emulated rack."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def run(*options: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pytest", "--pyargs", "desync_hil.acceptance"]
        command += ["-k", "test_convergence", "--testbed=virtual", "--testbed-seed=1"]
        command += ["--testbed-results=out", *options]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            usage = os.wait4(process.pid, 0)[2]
        results = json.loads(Path(folder, "out", "results.json").read_text("utf-8"))
    print(
        f"{len(results['cells']):4} cells, {sum(c['trials'] for c in results['cells']):5} samples, "
        f"{results['rack_seconds'] / 3600:4.1f} h of rack time: {results['verdict']}, "
        f"peak {usage.ru_maxrss / 1024:.0f} MiB",
        flush=True,
    )


if __name__ == "__main__":
    run(*sys.argv[1:])
    run("--testbed-alpha=" + ",".join(f"{n / 100}" for n in range(45, 85, 2)), *sys.argv[1:])
