"""--testbed-coverage: journals which instructions the emulated motes have run, of each image."""

import re
from collections import defaultdict
from collections.abc import Collection

from desync_hil.errors import InputError
from desync_hil.rack.backend import Backend
from desync_hil.rack.capabilities import Capability, Inspector
from desync_hil.rack.image import Image
from desync_hil.rack.source_lines import SourceLine
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import CoverageRecord

NO_LINE_TABLE = (
    "has no line table; for coverage, give the ELF file, compiled with -g and not stripped"
)
# The compiler's own routines, for division and the like, are not the user's to test.
_LIBRARY = re.compile(r"\.zig$|(^|/)(libgcc|newlib|compiler-rt)/")


def check_coverable(image: Image | None, offered: Collection[Capability]) -> None:
    if not (Capability.INSPECTOR in offered and image):
        raise InputError(
            "--testbed-coverage needs an emulated rack that is not opaque, as a real mote cannot "
            "tell what it ran: add --testbed-emulate to a physical one, or use --testbed virtual"
        )
    if not _lines(image):
        raise InputError(f"--testbed-coverage: {image.name} {NO_LINE_TABLE}")


class CoverageLog:
    """Journals the coverage of each image. With no `firmware`, it does nothing."""

    def __init__(self, firmware: Image | None, recorder: Recorder) -> None:
        self._firmware = firmware
        self._recorder = recorder
        self._inspector: Inspector | None = None
        self._written: dict[Image, set[int]] = {}  # the addresses that have run, of each image
        if firmware:
            self.add(firmware)

    def add(self, image: Image) -> bool:
        """Cover this image too. Return False if coverage is asked for and it has no line table."""
        if not self._firmware or image in self._written:
            return True
        rows = _lines(image)
        if not rows:
            return False
        lines = defaultdict(list)
        for row in rows:
            lines[row.path].append((row.start, row.end, row.line))
        self._write(image, lines=lines, names={row.path: row.file for row in rows})
        self._written[image] = set()
        return True

    def watch(self, backend: Backend) -> None:
        """Have the rack record which instructions run. Call this before the motes boot."""
        self._inspector = backend.capabilities.inspector
        if self._firmware and self._inspector:
            self._inspector.record_coverage()

    def note(self) -> None:
        """Journal the addresses that have run for the first time since the last note."""
        if not self._inspector:
            return
        for image, written in self._written.items():
            blocks = self._inspector.executed(image)
            executed = {at for start, size in blocks for at in range(start, start + size, 2)}
            if fresh := executed - written:
                self._write(image, executed=sorted(fresh))
                written.update(fresh)

    def _write(self, image: Image, **fields: object) -> None:
        if image != self._firmware:
            fields |= {"sha256": image.sha256, "image": image.name}
        self._recorder.write(CoverageRecord.model_validate(fields))


def _lines(image: Image) -> list[SourceLine]:
    return [row for row in image.lines if not _LIBRARY.search(row.file)]
