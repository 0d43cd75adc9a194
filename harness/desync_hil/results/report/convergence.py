"""The paper's figures, redrawn from a run: cycles to converge against α."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from desync_hil.model.arrays import Floats
from desync_hil.results.report.curves import Panel, estimate, fitted_earlier
from desync_hil.results.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, grid_svg
from desync_hil.results.report.published import printed_cycles
from desync_hil.results.summary import CellSummary

_FLOOR = 0.8  # k is at least 1, and the axis is logarithmic


def convergence_svg(panels: Mapping[Panel, list[CellSummary]]) -> Markup:
    return grid_svg(panels, _draw, "α", "cycles to converge")


def _draw(axes: Axes, entries: list[CellSummary]) -> None:
    alphas = _numbers(entry.alpha for entry in entries)
    for label, colour, marker, size, is_bad in (
        ("this run", INK, "o", 4.5, False),
        ("this run, not passed", RED, "X", 7, True),
    ):
        chosen = [entry for entry in entries if entry.verdict.is_bad == is_bad]
        if chosen:
            x = _numbers(entry.alpha for entry in chosen)
            mean = _numbers(entry.measured_mean for entry in chosen)
            sd = _numbers(entry.measured_sd for entry in chosen)
            axes.vlines(x, np.maximum(mean - sd, _FLOOR), mean + sd, colour, linewidth=1, zorder=4)
            axes.plot(x, mean, marker, color=colour, markersize=size, label=label, zorder=5)
    _draw_models(axes, alphas, entries)
    _draw_printed(axes, entries)
    axes.set_xlim(0, 1)
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
    _logarithmic(axes)
    for entry in entries:
        foot = axes.get_xaxis_transform()
        axes.text(entry.alpha, 0.02, str(entry.trials), transform=foot, ha="center", size=7)


def _draw_models(axes: Axes, alphas: Floats, entries: list[CellSummary]) -> None:
    mean = _numbers(estimate(entry, "reference") for entry in entries)
    sd = _numbers(entry.models["reference"].sd for entry in entries)
    # The band overhangs its ends, so that it shows at a single α too.
    x = np.concatenate([alphas[:1] - 0.02, alphas, alphas[-1:] + 0.02])
    low, high = (np.pad(np.maximum(edge, _FLOOR), 1, "edge") for edge in (mean - sd, mean + sd))
    axes.fill_between(x, low, high, color=BLUE, alpha=0.14, linewidth=0)
    axes.plot(x, np.pad(mean, 1, "edge"), color=BLUE, label="reference model")
    closed = _numbers(estimate(entry, "paper") for entry in entries)
    axes.plot(alphas, closed, ".--", color=ORANGE, linewidth=1.1, label="closed form")
    earlier = _numbers(fitted_earlier(entries))
    if not np.isnan(earlier).all():
        axes.plot(alphas, earlier, ":", color=GREY, label="earlier estimate, fitted")


def _draw_printed(axes: Axes, entries: list[CellSummary]) -> None:
    rows = []
    for entry in entries:
        printed = printed_cycles(entry.algorithm, entry.alpha, entry.threshold)
        if printed:
            rows.append((entry.alpha, *printed))
    if rows:
        x, theoretical, measured = np.array(rows).T
        beside = x + 0.025
        axes.plot(beside, measured, "D", color=GREEN, label="paper, measured")
        axes.plot(
            beside, theoretical, "D", color=GREEN, fillstyle="none", label="paper, theoretical"
        )


def _logarithmic(axes: Axes) -> None:
    low, high = max(_FLOOR, axes.dataLim.y0 / 1.25), axes.dataLim.y1 * 1.25
    low = min(low, high / 5)
    low /= (high / low) ** 0.09  # which leaves a line for the numbers of trials
    if high / low > 1000:
        steps = [1]
    elif high / low > 60:
        steps = [1, 3]
    else:
        steps = [1, 2, 5]
    ticks = [step * 10**n for n in range(math.ceil(math.log10(high))) for step in steps]
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    ticks = [tick for tick in ticks if low <= tick <= high]
    axes.set_yticks(ticks, [str(tick) for tick in ticks])
    axes.set_ylim(low, high)


def _numbers(values: Iterable[float | None]) -> Floats:
    return np.array([math.nan if value is None else value for value in values], np.float64)
