"""Build the example's image: `python examples/build.py build/main.exe [NAME=VALUE …]`.

The names are ALPHA_PERCENT, MIX_EVERY and TINYOS_1_HEADER, which firmware/ explains.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROGRAM = Path(__file__).resolve().parent / "firmware"
SHIPPED = PROGRAM.parents[1] / "firmware"


def build(output: Path, program: Path = PROGRAM, **settings: object) -> Path:
    """Link `program` with the shipped drivers and TinyOS's serial framing, and nothing else."""
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder)
        shutil.copytree(program, tree / "program")
        shutil.copytree(SHIPPED / "imote2", tree / "imote2")
        shutil.copytree(SHIPPED / "core", tree / "core", ignore=shutil.ignore_patterns("*.c"))
        shutil.copy(SHIPPED / "core" / "framing.c", tree / "core")
        command = [sys.executable, SHIPPED / "build.py", output, "--source", tree]
        flags = shlex.join(f"-D{name}={value}" for name, value in settings.items())
        subprocess.run([*command, f"--cflags={flags}"], check=True)
    return output


if __name__ == "__main__":
    if len(sys.argv) < 2 or not all("=" in word for word in sys.argv[2:]):
        sys.exit(__doc__)
    build(Path(sys.argv[1]), PROGRAM, **dict(word.split("=", 1) for word in sys.argv[2:]))
