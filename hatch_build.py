"""Puts the built firmware and the virtual testbed into the wheel."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class FirmwareHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # a checkout builds its firmware whenever that changes
            return
        root, image = Path(self.root), Path(self._scratch.name) / "firmware.elf"
        subprocess.run([sys.executable, root / "firmware" / "build.py", image], check=True)
        for path in (image, root / "testbeds" / "virtual.yaml"):
            build_data["force_include"][str(path)] = f"desync_hil/_data/{path.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
