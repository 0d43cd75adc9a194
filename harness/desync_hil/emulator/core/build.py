"""Build the emulator's library for this machine: `python build.py OUTPUT`.

This file needs only the standard library and Zig's C compiler, as the wheel's build runs it too.
"""

import platform
import struct
import subprocess
import sys
from pathlib import Path

SOURCES = sorted(Path(__file__).resolve().parent.glob("*.c"))
# Fused multiplications would round differently on different hosts, and so change a seed's run.
FLAGS = "-std=gnu11 -ffp-contract=off -Wall -Wextra -Wshadow -Wmissing-prototypes -Werror"
_LIBRARY = "-O2 -flto -shared -fPIC -fvisibility=hidden -fno-stack-protector -mcpu=baseline"
# Zig's targets for a Python of 32 bits, by how the kernel's name for the machine starts. That can
# be a name of 64 bits, as it is on a Raspberry Pi 4 with the 32-bit system.
_TARGETS_32 = {
    ("arm", "aarch64"): "arm-linux-gnueabihf",
    ("i386", "i486", "i586", "i686", "x86_64"): "x86-linux-gnu",
}


def target(machine: str, pointer_bits: int) -> str:
    """Zig's name for the Linux with glibc that this Python runs on."""
    for names, name_32 in _TARGETS_32.items():
        if pointer_bits == 32 and machine.startswith(names):
            return f"{name_32}.2.17"
    return f"{machine.replace('ppc', 'powerpc')}-linux-gnu.2.17"


def main(output: str) -> int:
    command = [sys.executable, "-m", "ziglang", "cc", *FLAGS.split(), *_LIBRARY.split()]
    if platform.libc_ver()[0] == "glibc":  # so that Zig needs none of the system's headers
        command += ["-target", target(platform.machine(), 8 * struct.calcsize("P"))]
    else:
        command.remove("-flto")  # Zig has it only for ELF files
    return subprocess.run([*command, *SOURCES, "-o", output], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
