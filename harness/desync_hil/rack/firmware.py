"""The firmware that comes with desync-hil."""

import functools
import hashlib
import importlib.util
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from filelock import FileLock

from desync_hil.errors import InputError
from desync_hil.rack.image import Image, load_image
from desync_hil.testbed import NoFlasher, Testbed

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_WHEEL = _PACKAGE / "_data" / "firmware.elf"
_CHECKOUT = _PACKAGE.parents[1]


@functools.cache
def shipped_image() -> Image:
    """The wheel's image or, in a checkout, that of firmware/ as it is now."""
    built = _IN_WHEEL if _IN_WHEEL.exists() else build(_CHECKOUT / "firmware", _CHECKOUT / "build")
    return replace(load_image(built), name="the shipped firmware")


def is_preflashed(testbed: Testbed, emulate: bool) -> bool:
    """Whether the motes run whatever someone else has put on them."""
    return isinstance(testbed.flasher, NoFlasher) and not (emulate or testbed.emulated)


def image_for(racks: Sequence[Testbed], path: str | None) -> Image:
    """The file's image or the shipped one, checked for every mote before any is touched."""
    image = shipped_image() if path is None else load_image(path)
    for mote in (mote for rack in racks for mote in rack.motes):
        image.for_mote(mote.id)
    return image


def build(source: Path, folder: Path) -> Path:
    """Build a firmware tree into `folder`, unless these very sources have been built there."""
    digest = hashlib.sha256()
    for path in [source / "build.py", *sorted(source.glob("*/*.[chS]")), *source.glob("*/*.ld")]:
        digest.update(f"{path.relative_to(source)}\0".encode() + path.read_bytes() + b"\0")
    output = folder / f"firmware-{digest.hexdigest()[:16]}.elf"
    if output.exists():
        return output
    if importlib.util.find_spec("ziglang") is None:
        raise InputError(
            f"building {source} needs the Zig compiler: pip install -e '.[firmware]' "
            "in the checkout, or pass an image with --testbed-firmware"
        )
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(output.with_suffix(".lock")):
        if not output.exists():
            unfinished = output.with_suffix(".part")
            command = [sys.executable, str(source / "build.py"), str(unfinished)]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                raise InputError(f"{source} does not build:\n{done.stderr.strip()}")
            unfinished.replace(output)
    return output
