"""--testbed-coverage: journals which of the firmware's instructions the emulated motes have run."""

import re
from collections import defaultdict
from collections.abc import Collection

from desync_hil.errors import InputError
from desync_hil.rack.backend import Backend
from desync_hil.rack.capabilities import Capability, Inspector
from desync_hil.rack.image import Image
from desync_hil.results.recorder import Recorder

# The compiler's own routines, for division and the like, are not the user's to test.
_LIBRARY = re.compile(r"\.zig$|(^|/)(libgcc|newlib|compiler-rt)/")


def check_coverable(image: Image | None, offered: Collection[Capability]) -> None:
    if not (Capability.INSPECTOR in offered and image):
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
        self._inspector: Inspector | None = None
        self._written: set[int] = set()
        if image:
            recorder.write("coverage", lines=_lines(image))

    def watch(self, backend: Backend) -> None:
        """Call before the motes boot."""
        self._inspector = backend.capabilities.inspector
        if self._image and self._inspector:
            self._inspector.record_coverage()

    def note(self) -> None:
        """Journal the addresses that have run for the first time since the last note."""
        if not (self._image and self._inspector):
            return
        blocks = self._inspector.executed(self._image)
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
