"""In a checkout, the firmware and the emulator's library are built whenever they have changed."""

import hashlib
import importlib.util
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from filelock import FileLock

from desync_hil.errors import InputError
from desync_hil.heartbeat import Heartbeat

_PACKAGE = Path(__file__).resolve().parent
IN_WHEEL = _PACKAGE / "_data"
CHECKOUT = _PACKAGE.parents[1]


def build_once(source: Path, files: Iterable[Path], product: Path) -> Path:
    """Run the build.py in `source`, unless it has already built these very files.

    The result is named like `product`, with a digest of the files added.
    """
    digest = hashlib.sha256()
    for path in [source / "build.py", *files]:
        digest.update(f"{path.relative_to(source)}\0".encode() + path.read_bytes() + b"\0")
    output = product.with_stem(f"{product.stem}-{digest.hexdigest()[:16]}")
    if output.exists():
        return output
    if importlib.util.find_spec("ziglang") is None:
        raise InputError(
            f"building {source} needs the Zig compiler: pip install -e '.[firmware]' "
            "in the checkout"
        )
    output.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(output.with_suffix(".lock")):
        if not output.exists():
            unfinished = output.with_suffix(".part")
            command = [sys.executable, str(source / "build.py"), str(unfinished)]
            environment = _compiler_environment(output.parent)
            with Heartbeat(f"building {product.name}"):
                done = subprocess.run(
                    command, capture_output=True, text=True, check=False, env=environment
                )
            if done.returncode:
                raise InputError(f"{source} does not build:\n{done.stderr.strip()}")
            unfinished.replace(output)
    return output


def _compiler_environment(folder: Path) -> dict[str, str]:
    """Return the environment for Zig, which needs a cache. With no home, that is in `folder`."""
    environment = dict(os.environ)
    home = environment.get("XDG_CACHE_HOME") or environment.get("HOME", "")
    if not os.access(home, os.W_OK):
        environment.setdefault("ZIG_GLOBAL_CACHE_DIR", str(folder.absolute() / "zig-cache"))
    return environment
