"""Each cell's distance from the reference model, run by run."""

import math
from collections import defaultdict
from collections.abc import Sequence

from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from desync_hil.results.changes import Series
from desync_hil.results.compare import Night
from desync_hil.results.report.curves import Panel
from desync_hil.results.report.drawing import BLUE, RED, grid_svg


def trend_svgs(nights: Sequence[Night]) -> dict[str, Markup]:
    """Draw a figure for each algorithm, with its cells' distances from the model run by run."""
    numbers = range(1, len(nights) + 1)

    def draw(axes: Axes, shown: list[Series]) -> None:
        axes.axhspan(-1, 1, color=BLUE, alpha=0.1, linewidth=0)
        for series in shown:
            distances = [_distance(night, series) for night in nights]
            colour = colormaps["viridis"](0.9 * series.cell.alpha)
            axes.plot(
                numbers, distances, ".-", color=colour, lw=1, label=f"α = {series.cell.alpha:g}"
            )
            for number, night, distance in zip(numbers, nights, distances, strict=True):
                if series in night.comparison.moved:
                    axes.plot(number, distance, "o", c=RED, ms=9, fillstyle="none", label="shift")
        axes.set_xlim(0.6, len(nights) + 0.4)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    figures: dict[str, dict[Panel, list[Series]]] = defaultdict(lambda: defaultdict(list))
    panels = {
        each: Panel.of(each.cell, bool(each.test)) for night in nights for each in night.means
    }
    for series in sorted(panels, key=lambda series: (panels[series], series.cell.alpha)):
        figures[series.cell.algorithm][panels[series]].append(series)
    return {
        algorithm: grid_svg(panels, draw, "run", "sd from the model")
        for algorithm, panels in figures.items()
    }


def _distance(night: Night, series: Series) -> float:
    entry = night.cells.get(series)
    if not entry:
        return math.nan
    model = entry.models["reference"]
    if entry.measured_mean is None or model.mean is None or not model.sd:
        return math.nan
    return (entry.measured_mean - model.mean) / model.sd
