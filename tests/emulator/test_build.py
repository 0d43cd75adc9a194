"""The library's build names a target that Zig knows, on every kind of rack host."""

import runpy
import subprocess
import sys

import pytest

from checkout import ROOT

BUILD = runpy.run_path(str(ROOT / "harness/desync_hil/emulator/core/build.py"))


@pytest.mark.parametrize(
    ("machine", "bits", "macro"),
    [
        ("armv7l", 32, "__ARM_PCS_VFP"),
        ("aarch64", 32, "__ARM_PCS_VFP"),
        ("aarch64", 64, "__aarch64__"),
        ("i686", 32, "__i386__"),
        ("ppc64le", 64, "__powerpc64__"),
    ],
)
def test_the_target_is_the_one_that_python_runs_on(tmp_path, machine, bits, macro):
    (source := tmp_path / "probe.c").write_text(f"int probe = {macro};\n")
    command = [sys.executable, "-m", "ziglang", "cc", "-target", BUILD["target"](machine, bits)]
    done = subprocess.run([*command, "-c", source], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
