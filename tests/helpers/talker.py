"""Builds talker.c, a program with a protocol of its own that does only what it is told."""

import runpy
import shutil
from pathlib import Path

from checkout import ROOT

SAY_HALF, SAY_REST, SEND, CHATTER, FLOOD, PING, PONG = 1, 2, 3, 4, 5, 33, 34


def build_talker(folder):
    program = shutil.copytree(ROOT / "examples" / "firmware", folder / "program")
    shutil.copy(Path(__file__).with_suffix(".c"), program / "desync.c")
    return runpy.run_path(str(ROOT / "examples" / "build.py"))["build"](
        folder / "talk.exe", program
    )
