"""Build the iMote2 image: `python firmware/build.py OUTPUT.elf [--gcc] [--cflags=-O0]`.

This file needs only the standard library and a compiler, as the wheel's build runs it too.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

_ZIG = [sys.executable, "-m", "ziglang", "cc", "-fno-sanitize=undefined"]
_GCC = ["arm-none-eabi-gcc", "-nostdlib"]
_FLAGS = (
    "-mcpu=xscale -marm -std=c11 -O2 -g -ffreestanding -fno-delete-null-pointer-checks"
    " -fno-unwind-tables -ffunction-sections -Icore -Wl,--gc-sections -Wl,-T,imote2/link.ld"
    " -Wall -Wextra -Wconversion -Wshadow -Wmissing-prototypes -Werror"
)


def main() -> int:
    parser = argparse.ArgumentParser(description="Build the iMote2 image.")
    parser.add_argument("output", type=Path, help="the ELF file to write")
    parser.add_argument("--gcc", action="store_true", help="use arm-none-eabi-gcc, not Zig")
    parser.add_argument(
        "--cflags", default="", help="more compiler flags, such as --cflags='-Os -mthumb'"
    )
    parser.add_argument(
        "--source", type=Path, default=Path(__file__).parent, help="a changed copy of this folder"
    )
    args = parser.parse_args()

    root = args.source.resolve()
    if not (root / "imote2" / "link.ld").is_file():
        parser.error(f"{args.source} is not a copy of firmware/: it has no imote2/link.ld")
    try:
        flags = [*_FLAGS.split(), *shlex.split(args.cflags)]
    except ValueError as error:
        parser.error(f"--cflags: {error}")
    sources = sorted(str(path.relative_to(root)) for path in root.glob("*/*.[cS]"))
    output = args.output.resolve()
    output.parent.mkdir(parents=True, exist_ok=True)
    # Zig takes the instruction set from its target alone.
    zig = [*_ZIG, "-target", f"{'thumb' if '-mthumb' in flags else 'arm'}-freestanding-eabi"]
    command = [*(_GCC if args.gcc else zig), *flags, *sources, "-o", str(output)]
    command += [f"-ffile-prefix-map={root}=firmware", *(["-lgcc"] if args.gcc else [])]
    try:
        return subprocess.run(command, cwd=root, check=False).returncode
    except FileNotFoundError:
        parser.error(f"{command[0]} is not installed")


if __name__ == "__main__":
    sys.exit(main())
