"""Matplotlib figures as SVG that can stand in a page. Importing this takes half a second."""

import io
import math
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import matplotlib.style
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from desync_hil.results.report.curves import Panel

T = TypeVar("T")

INK, BLUE, ORANGE, GREY, GREEN, RED = (
    "#1c2430", "#1f6fb5", "#c77700", "#8a93a0", "#12805c", "#c62828",
)  # fmt: skip

_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # placing it automatically lays out every tick once more
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e6e9ee",
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.left": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.4,
}
_COLUMNS = 3
_WIDTH, _ROW, _LEGEND = 11.0, 2.55, 0.4  # inches


def grid_svg(
    panels: Mapping[Panel, T], draw: Callable[[Axes, T], None], x_label: str, y_label: str
) -> Markup:
    """One figure with a plot for each panel, under one legend."""
    columns = 2 if len(panels) in (1, 2, 4) else _COLUMNS
    rows = math.ceil(len(panels) / columns)
    height = rows * _ROW + _LEGEND
    # Whatever the user's matplotlibrc says, and leaving it as it was.
    with matplotlib.style.context(["default", _STYLE | {"svg.hashsalt": repr(list(panels))}]):
        figure = Figure(figsize=(_WIDTH, height))
        edges = {"left": 0.06, "right": 0.99, "bottom": 0.45 / height}
        grid = figure.add_gridspec(
            rows, columns, top=1 - (_LEGEND + 0.3) / height, hspace=0.42, wspace=0.17, **edges
        )
        legend: dict[str, Artist] = {}
        for index, (panel, content) in enumerate(panels.items()):
            axes = figure.add_subplot(grid[index])
            axes.set_title(str(panel), loc="left")
            axes.set_xlabel(x_label, labelpad=1)
            axes.set_ylabel("" if index % columns else y_label)
            draw(axes, content)
            handles, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        figure.legend(
            legend.values(), legend, loc="upper left", ncols=11, fontsize=8.5, columnspacing=1
        )
        text = io.StringIO()
        figure.savefig(text, format="svg")
    return Markup(_inline(text.getvalue()))


def _inline(svg: str) -> str:
    """Strip an SVG of its prologue, of ids that would repeat in a page, and of digits that are
    finer than a pixel.
    """
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<metadata>.*?</metadata>| xmlns(:\w+)?="[^"]*"', "", svg, flags=re.DOTALL)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r' (d|x|y)="[^"]*"', lambda m: re.sub(r"(\.\d)\d+", r"\1", m[0]), svg)
    svg = re.sub(r"; font-family: [^;\"]*|'DejaVu Sans',? ?", "", svg)
    return re.sub(r"\s+", " ", svg).replace("> <", "><")
