"""Build the example's image. It needs the project's firmware/ beside this folder."""

import argparse
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROGRAM = Path(__file__).resolve().parent / "firmware"
SHIPPED = PROGRAM.parents[1] / "firmware"
SETTINGS = ("ALPHA_PERCENT", "MIX_EVERY", "TINYOS_1_HEADER")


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


def setting(word: str) -> tuple[str, int]:
    name, _, value = word.partition("=")
    if name not in SETTINGS or not value.isdecimal():
        raise argparse.ArgumentTypeError(f"{word!r} is not a known NAME and a whole number")
    return name, int(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the ELF file to write")
    parser.add_argument(
        "settings", nargs="*", type=setting, metavar="NAME=N", help=", ".join(SETTINGS)
    )
    args = parser.parse_args()
    if not (SHIPPED / "build.py").exists():
        parser.error(f"it uses the drivers in {SHIPPED}, so copy that folder too")
    try:
        build(args.output, PROGRAM, **dict(args.settings))
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)  # the compiler has said why


if __name__ == "__main__":
    main()
