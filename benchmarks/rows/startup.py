"""pytest on one empty test, with a plugin loaded and unused."""

import resource
import statistics
from collections.abc import Iterator
from pathlib import Path

from rows.common import Line, python

ROUNDS = 21
# Bare pytest names an empty plugin, so that it too looks through the installed entry points.
PLUGINS = {
    "bare": ["nothing"],
    "ours": ["desync_hil"],
    "with dependencies": ["desync_hil", "timeout", "platformdirs"],
    "labgrid": ["labgrid"],
    "pytest-embedded": ["pytest_embedded"],
}


def _cpu_seconds(folder: Path, plugins: list[str]) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    python(folder, "-m", "pytest", "-q", *(word for name in plugins for word in ("-p", name)))
    return spent() - before


def measure(folder: Path) -> Iterator[Line]:
    (folder / "pytest.ini").write_text("[pytest]\n")
    (folder / "nothing.py").touch()
    (folder / "test_empty.py").write_text("def test_empty(): pass\n")
    rounds = [
        {name: _cpu_seconds(folder, plugins) for name, plugins in PLUGINS.items()}
        for _ in range(1 + ROUNDS)
    ][1:]  # the first writes the bytecode
    ms = {name: f"{1000 * statistics.median(r[name] for r in rounds):.0f} ms" for name in PLUGINS}
    ratio = {name: statistics.median(r[name] / r["bare"] for r in rounds) for name in PLUGINS}
    peers = "; ".join(f"{name} {ratio[name]:.2f}×" for name in ("labgrid", "pytest-embedded"))
    for name, work, peer in [
        ("ours", "pytest with the plugin unused", f"bare {ms['bare']}; {peers}"),
        ("with dependencies", "the same with its dependencies' plugins", f"bare {ms['bare']}"),
    ]:
        yield Line(work, ms[name], peer, f"{ratio[name]:.2f}× bare", "≤ 1.05×", ratio[name] <= 1.05)
