"""The reference model for the paper's cells, with an empty disk cache and then a full one."""

from collections.abc import Iterator
from pathlib import Path

from rows.common import BENCHMARKS, Line, python

_CODE = """
import model
from desync_hil.results import model_cache
model_cache.enable()
cells = model.grid(model.ALPHAS)
print(len(cells), model.timed(cells))
"""


def measure(folder: Path) -> Iterator[Line]:
    variables = {"PYTHONPATH": str(BENCHMARKS), "DESYNC_HIL_CACHE": str(folder / "cache")}
    (cells, cold), (_, cached) = (
        map(float, python(folder, "-c", _CODE, **variables).split()) for _ in range(2)
    )
    yield Line(
        f"the reference model for {cells:.0f} cells",
        f"{cold:.1f} s cold",
        f"itself, cached: {cached:.1f} s",
        f"{cold / cached:.0f}× faster cached",
        "< 60 s cold",
        cold < 60,
    )
