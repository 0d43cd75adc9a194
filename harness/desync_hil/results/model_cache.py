"""Keeps the reference model's samples on disk between runs."""

import contextlib
import functools
import hashlib
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from desync_hil.home import user_folder
from desync_hil.model import Cell, Noise, store
from desync_hil.model.arrays import Ints


def enable() -> None:
    store.through = _cached


@functools.cache
def _model_digest() -> bytes:
    """Hash the model's source and NumPy's version, so that a change to the model or to NumPy's
    generators makes every entry stale.
    """
    sources = sorted(Path(store.__file__).parent.rglob("*.py"))
    return hashlib.sha256(
        b"".join(map(Path.read_bytes, sources)) + np.__version__.encode()
    ).digest()


def _cached(cell: Cell, noise: Noise, simulate: Callable[[], Ints]) -> Ints:
    """Return a cell's samples from the disk, or else simulate and store them.

    A damaged entry fails its checksum, and a folder that cannot be written only costs time.
    """
    folder = user_folder("DESYNC_HIL_CACHE", platformdirs.user_cache_path)
    if folder is None:
        return simulate()
    key = hashlib.sha256(_model_digest() + repr((cell, noise)).encode()).hexdigest()[:32]
    path = folder / f"{key}.samples"
    with contextlib.suppress(OSError, zlib.error):
        stored = np.frombuffer(zlib.decompress(path.read_bytes()), "<u4")
        return stored.astype(np.int64).reshape(-1, cell.nodes)
    samples = simulate()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            unfinished = Path(scratch, path.name)
            unfinished.write_bytes(zlib.compress(samples.astype("<u4").tobytes()))
            unfinished.replace(path)
    return samples
