"""A user whom the system does not know, as in a container, has no home folder."""

import os
import pwd
import sys

import numpy as np
import pytest

from desync_hil import Cell, InputError, Noise, RackError
from desync_hil.building import build_once
from desync_hil.rack.physical.flashing import backups
from desync_hil.results.model_cache import _cached
from desync_hil.session.options import _path
from desync_hil.testbed import Jtag


@pytest.fixture(autouse=True)
def _no_home(monkeypatch, tmp_path):
    def unknown(uid):
        raise KeyError(uid)

    for name in list(os.environ):
        if name == "HOME" or name.startswith(("XDG_", "DESYNC_HIL_", "ZIG_")):
            monkeypatch.delenv(name)
    monkeypatch.setattr(pwd, "getpwuid", unknown)
    monkeypatch.chdir(tmp_path)


def test_the_model_does_without_its_cache(tmp_path):
    samples = np.full((50, 4), 7)
    assert _cached(Cell("pco", 4, 0.75, 0.02), Noise(), lambda: samples) is samples
    assert not list(tmp_path.iterdir())


def test_backups_ask_for_a_folder(monkeypatch, tmp_path):
    jtag = Jtag(remote_bitbang="127.0.0.1:9")
    with pytest.raises(RackError, match=r"no home folder.*DESYNC_HIL_BACKUP_DIR"):
        backups.of_adapter(jtag)
    assert "DESYNC_HIL_BACKUP_DIR" in backups.problem(jtag)
    monkeypatch.setenv("DESYNC_HIL_BACKUP_DIR", "kept")
    assert backups.of_adapter(jtag).parent == tmp_path / "kept"


def test_results_cannot_go_there():
    with pytest.raises(InputError, match="no home folder"):
        _path("~/results")


def test_the_compiler_gets_a_cache_beside_what_it_builds(tmp_path):
    zig = [sys.executable, "-m", "ziglang", "cc", "-target", "arm-freestanding-eabi", "-c", "a.c"]
    script = f"import subprocess, sys\nsubprocess.run([*{zig}, '-o', sys.argv[1]], check=True)"
    (tmp_path / "build.py").write_text(script)
    (tmp_path / "a.c").write_text("int a;")
    assert build_once(tmp_path, [], tmp_path / "build" / "a.o").exists()
