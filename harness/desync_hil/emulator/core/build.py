"""Build the emulator's library for this machine: `python build.py OUTPUT`.

This file needs only the standard library and Zig's C compiler, as the wheel's build runs it too.
"""

import platform
import subprocess
import sys
from pathlib import Path

SOURCES = sorted(Path(__file__).resolve().parent.glob("*.c"))
# Fused multiplications would round differently on different hosts, and so change a seed's run.
FLAGS = "-std=gnu11 -ffp-contract=off -Wall -Wextra -Wshadow -Wmissing-prototypes -Werror"
_LIBRARY = "-O2 -flto -shared -fPIC -fvisibility=hidden -fno-stack-protector -mcpu=baseline"


def main(output: str) -> int:
    command = [sys.executable, "-m", "ziglang", "cc", *FLAGS.split(), *_LIBRARY.split()]
    if platform.libc_ver()[0] == "glibc":  # so that Zig needs none of the system's headers
        command += ["-target", f"{platform.machine()}-linux-gnu.2.17"]
    else:
        command.remove("-flto")  # Zig has it only for ELF files
    return subprocess.run([*command, *SOURCES, "-o", output], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
