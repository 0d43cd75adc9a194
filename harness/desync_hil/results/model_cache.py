"""Keeps the reference model's samples on disk between runs."""

import contextlib
import functools
import hashlib
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from desync_hil.model import Cell, Noise, store
from desync_hil.model.network import Ints


def enable() -> None:
    store.through = _cached


@functools.cache
def _model_digest() -> bytes:
    """Any change to the model, or to NumPy's generators, makes every entry stale."""
    sources = sorted(Path(store.__file__).parent.glob("*.py"))
    return hashlib.sha256(
        b"".join(map(Path.read_bytes, sources)) + np.__version__.encode()
    ).digest()


def _cached(cell: Cell, noise: Noise, simulate: Callable[[], Ints]) -> Ints:
    """A damaged entry fails its checksum, and a folder that cannot be written only costs time."""
    folder = Path(os.environ.get("DESYNC_HIL_CACHE") or platformdirs.user_cache_path("desync-hil"))
    key = hashlib.sha256(_model_digest() + repr((cell, noise)).encode()).hexdigest()[:32]
    path = folder / f"{key}.npz"
    damage = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)
    with contextlib.suppress(*damage), path.open("rb") as stored, np.load(stored) as arrays:
        found: Ints = arrays["k"]
        return found
    samples = simulate()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            np.savez_compressed(Path(scratch, path.name), k=samples)
            Path(scratch, path.name).replace(path)
    return samples
