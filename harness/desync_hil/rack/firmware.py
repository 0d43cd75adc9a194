"""The firmware that comes with desync-hil."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from desync_hil.building import CHECKOUT, IN_WHEEL, build_once
from desync_hil.rack.image import Image, load_image
from desync_hil.testbed import NoFlasher, Testbed


@functools.cache
def shipped_image() -> Image:
    """The wheel's image or, in a checkout, that of firmware/ as it is now."""
    built = IN_WHEEL / "firmware.elf"
    if not built.exists():
        built = build(CHECKOUT / "firmware", CHECKOUT / "build")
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
    files = [*sorted(source.glob("*/*.[chS]")), *source.glob("*/*.ld")]
    return build_once(source, files, folder / "firmware.elf")
