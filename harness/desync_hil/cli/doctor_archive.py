"""What `desync-hil doctor --save` keeps for a maintainer."""

import json
import os
import platform
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from desync_hil.errors import InputError
from desync_hil.rack.image import Image
from desync_hil.rack.stages import Reading
from desync_hil.results.report.files import is_stream, refuse_record, replacing
from desync_hil.testbed import Testbed, dump_testbed


def require_writable(path: Path) -> None:
    """Raise InputError if the archive cannot be written, before minutes are spent on the rack."""
    refuse_record(path)
    if not is_stream(path) and (os.path.isdir(path) or not os.access(path.parent, os.W_OK)):  # noqa: PTH112
        raise InputError(f"cannot write {path}; name a file in a folder that you may write to")


class Archive:
    """All that --save keeps. It is filled as the doctor goes, so that a run that is cut short still
    has a part to save.
    """

    def __init__(self, testbed: Testbed, image: Image) -> None:
        self.readings: dict[int, list[Reading]] = {}
        self.openocd_output: Mapping[int, Sequence[str]] = {}
        self._testbed = testbed
        self._image = image
        self._serial: defaultdict[str, bytearray] = defaultdict(bytearray)

    def tap(self, mote: int, to_mote: bool, data: bytes) -> None:
        direction = "to" if to_mote else "from"
        self._serial[f"serial/{direction}-mote-{mote}.bin"] += data

    def save(self, path: Path) -> None:
        with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("versions.json", json.dumps(self._versions(), indent=2))
            archive.writestr("testbed.yaml", dump_testbed(self._testbed))
            archive.writestr("stages.json", json.dumps(self._stages(), indent=2))
            for mote, outputs in self.openocd_output.items():
                archive.writestr(f"openocd/mote-{mote}.log", "\n".join(outputs))
            for name, data in self._serial.items():
                archive.writestr(name, bytes(data))

    def _versions(self) -> dict[str, str | None]:
        """Return the versions of all but OpenOCD, which gives its own at the top of each log."""
        return {
            "desync-hil": _installed("desync-hil"),
            "pyserial": _installed("pyserial"),
            "python": platform.python_version(),
            "kernel": f"{platform.system()} {platform.release()}",
            "build": f"{self._image.build_id:08x}",
        }

    def _stages(self) -> list[dict[str, object]]:
        return [
            {
                "mote": mote,
                "stage": reading.stage.value,
                "ok": not reading.has_failed,
                "reading": reading.text,
                "doubted_fact": reading.doubted_fact,
            }
            for mote, readings in self.readings.items()
            for reading in readings
        ]


def _installed(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:  # labgrid brings pyserial under another name
        return None
