"""--testbed-coverage: journals which of the firmware's instructions the emulated motes have run."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING, cast

from desync_hil.errors import InputError
from desync_hil.rack.backend import Backend
from desync_hil.rack.image import Image
from desync_hil.results.recorder import Recorder

if TYPE_CHECKING:
    from desync_hil.rack.emulated import EmulatedBackend

# The compiler's own routines, for division and the like, are not the user's to test.
_LIBRARY = re.compile(r"\.zig$|(^|/)(libgcc|newlib|compiler-rt)/")


def check_coverable(image: Image | None, emulated: bool) -> None:
    if not (emulated and image):
        raise InputError(
            "--testbed-coverage needs an emulated rack, as a real mote cannot tell what it ran: "
            "add --testbed-emulate, or use --testbed virtual"
        )
    if not _lines(image):
        raise InputError(
            f"--testbed-coverage: {image.name} has no line table; "
            "give the ELF file, compiled with -g and not stripped"
        )


class CoverageLog:
    """With no image, it does nothing."""

    def __init__(self, image: Image | None, recorder: Recorder) -> None:
        self._image = image
        self._recorder = recorder
        self._backend: EmulatedBackend | None = None
        self._written: set[int] = set()
        if image:
            recorder.write("coverage", lines=_lines(image))

    def watch(self, backend: Backend) -> None:
        """Call before the motes boot."""
        if self._image:
            self._backend = cast("EmulatedBackend", backend)
            self._backend.record_coverage()

    def note(self) -> None:
        """Journal the addresses that have run for the first time since the last note."""
        blocks = self._backend.executed(self._image) if self._backend and self._image else ()
        executed = {at for start, size in blocks for at in range(start, start + size, 2)}
        if fresh := executed - self._written:
            self._recorder.write("coverage", executed=sorted(fresh))
            self._written |= fresh


def _lines(image: Image) -> dict[str, list[tuple[int, int, int]]]:
    lines = defaultdict(list)
    for start, end, file, line in image.lines:
        if not _LIBRARY.search(file):
            lines[file].append((start, end, line))
    return lines
