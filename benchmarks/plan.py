"""CPU time of the default plan on the emulated rack, here and in another installation."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def seconds(python: str, folder: Path) -> float:
    command = [python, "-m", "pytest", "--pyargs", "desync_hil.acceptance", "-q"]
    command += ["--testbed=virtual", "--testbed-seed=1"]
    env = os.environ | {"DESYNC_HIL_CACHE": str(folder / "cache")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    before = os.times()
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    after = os.times()
    if done.returncode:
        raise SystemExit(f"the plan did not pass with {python}:\n{done.stdout}{done.stderr}")
    return sum(after[2:4]) - sum(before[2:4])  # the children's, in user and system mode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="the other installation's interpreter")
    other = str(parser.parse_args().python.absolute())
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        for cache in ("empty", "filled"):
            ours, theirs = seconds(sys.executable, Path(here)), seconds(other, Path(there))
            figures = f"{ours:.1f} s here, {theirs:.1f} s there, {theirs / ours:.1f}× faster"
            print(f"model cache {cache}: {figures}", flush=True)


if __name__ == "__main__":
    main()
