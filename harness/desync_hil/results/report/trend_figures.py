"""Each cell's distance from the reference model, run by run."""

import math
from collections import defaultdict
from collections.abc import Sequence

from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from desync_hil.model import Cell
from desync_hil.results.compare import Night
from desync_hil.results.report.curves import Panel
from desync_hil.results.report.drawing import BLUE, RED, grid_svg


def trend_svgs(nights: Sequence[Night]) -> dict[str, Markup]:
    """By algorithm."""
    numbers = range(1, len(nights) + 1)

    def draw(axes: Axes, cells: list[Cell]) -> None:
        axes.axhspan(-1, 1, color=BLUE, alpha=0.1, linewidth=0)
        for cell in cells:
            distances = [_distance(night, cell) for night in nights]
            colour = colormaps["viridis"](0.9 * cell.alpha)
            axes.plot(numbers, distances, ".-", color=colour, lw=1, label=f"α = {cell.alpha:g}")
            for number, night, distance in zip(numbers, nights, distances, strict=True):
                if (change := night.comparison.cells.get(cell)) and change.shifted:
                    axes.plot(number, distance, "o", c=RED, ms=9, fillstyle="none", label="shift")
        axes.set_xlim(0.6, len(nights) + 0.4)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    figures: dict[str, dict[Panel, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    cells = {cell for night in nights for cell in night.means}
    for cell in sorted(cells, key=lambda cell: (Panel.of(cell), cell.alpha)):
        figures[cell.algorithm][Panel.of(cell)].append(cell)
    return {
        algorithm: grid_svg(panels, draw, "run", "sd from the model")
        for algorithm, panels in figures.items()
    }


def _distance(night: Night, cell: Cell) -> float:
    entry = night.cells.get(str(cell))
    if not entry or not entry["trials"] or not (model := entry["models"]["reference"])["sd"]:
        return math.nan
    return float((entry["measured_mean"] - model["mean"]) / model["sd"])
