"""Build the example's image: `python examples/build.py build/main.exe`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROGRAM = Path(__file__).resolve().parent / "firmware"
SHIPPED = PROGRAM.parents[1] / "firmware"


def build(output: Path, program: Path = PROGRAM) -> Path:
    """Link `program` with the shipped drivers and TinyOS's serial framing, and nothing else."""
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder)
        shutil.copytree(program, tree / "program")
        shutil.copytree(SHIPPED / "imote2", tree / "imote2")
        shutil.copytree(SHIPPED / "core", tree / "core", ignore=shutil.ignore_patterns("*.c"))
        shutil.copy(SHIPPED / "core" / "framing.c", tree / "core")
        command = [sys.executable, SHIPPED / "build.py", output, "--source", tree]
        subprocess.run(command, check=True)
    return output


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    build(Path(sys.argv[1]))
