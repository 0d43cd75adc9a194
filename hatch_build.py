"""Puts the built firmware, the emulator's library and the virtual testbed into the wheel."""

import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PRODUCTS = {"firmware.elf": "firmware", "emulator.so": "harness/desync_hil/emulator/core"}


class BuildHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # a checkout builds both whenever they change
            return
        root, scratch = Path(self.root), Path(self._scratch.name)
        for name, source in _PRODUCTS.items():
            subprocess.run([sys.executable, root / source / "build.py", scratch / name], check=True)
        for path in (*(scratch / name for name in _PRODUCTS), root / "testbeds" / "virtual.yaml"):
            build_data["force_include"][str(path)] = f"desync_hil/_data/{path.name}"
        # The library is loaded through ctypes, so it suits any Python on this kind of machine.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
