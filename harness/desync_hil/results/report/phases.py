"""Firing phases over time, for a typical trial and for the worst trial of each failing cell.

These are paths for a template, not Matplotlib figures: broken firmware fails every cell, and a
path takes a fraction of the time and the bytes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from desync_hil.experiment.trial import Sample
from desync_hil.model import ALGORITHMS, Cell
from desync_hil.model.cell import GOOD_RUN
from desync_hil.results.firings import trials_in
from desync_hil.results.run import Run, Sampled, cell_in
from desync_hil.results.summary import CellSummary, Summary
from desync_hil.results.verdict import Verdict

WIDTH, HEIGHT = 480, 200
_DOTS = 1600  # in one plot, at most
_TYPICAL_CYCLES = 40  # long enough to see the nodes move, and short enough to see each firing


@dataclass(frozen=True)
class PhasePlot:
    id: str
    cell: Cell
    failing: bool
    sample: Sample
    paths: dict[int, str]  # by mote
    ticks: list[tuple[int, int]]  # x, and the cycle there
    converged_at: int | None  # x of the last node's k
    every: int  # one firing in this many is drawn

    @property
    def k(self) -> dict[int, int | None]:
        return dict(zip(self.sample.motes, self.sample.k, strict=True))


def phase_plots(folder: Path, run: Run, summary: Summary) -> list[PhasePlot]:
    """Plot the worst trial of each failing cell, and a typical trial of each algorithm.

    The journals are read once, and only one trial's firing times are held at a time.
    """
    measured = [entry for entry in summary.cells if entry.trials]
    samples = {str(subject): each for subject, each in run.samples.items()}
    failing = {e.id: _worst(samples[e.id], e) for e in measured if e.verdict == Verdict.FAIL}
    wanted = failing | dict(_typical(samples, measured))
    plots: dict[str, PhasePlot] = {}
    if not wanted:
        return []
    for subject, sample, fires in trials_in(folder):
        id = str(subject)
        if id not in plots and sample == wanted.get(id):
            plots[id] = _plot(subject, id in failing, sample, fires)
        if len(plots) == len(wanted):
            break
    return [plots[id] for id in wanted if id in plots]


def _worst(samples: list[Sample], entry: CellSummary) -> Sample:
    sign = -1 if (entry.distance or 0) < 0 else 1
    return max(samples, key=lambda sample: (len(sample.culprits), sign * fmean(sample.counted)))


def _typical(
    samples: dict[str, list[Sample]], measured: list[CellSummary]
) -> Iterator[tuple[str, Sample]]:
    """The median trial of one cell of each algorithm."""
    for algorithm in ALGORITHMS:
        sound = [e for e in measured if e.algorithm == algorithm and e.verdict != Verdict.FAIL]
        if sound:
            entry = min(
                sound,
                key=lambda e: (abs(e.nodes - 8), abs((e.measured_mean or 0) - _TYPICAL_CYCLES)),
            )
            ordered = sorted(samples[entry.id], key=lambda each: fmean(each.counted))
            yield entry.id, ordered[len(ordered) // 2]


def _plot(
    subject: Sampled, failing: bool, sample: Sample, fires: dict[int, list[float]]
) -> PhasePlot:
    cell = cell_in(subject)
    # The trial may have gone on for the sake of a tighter threshold.
    last = max(sample.counted)
    shown = {mote: fires.get(mote, [])[: last + GOOD_RUN] for mote in sample.motes}
    cycles = max([1.0, *(times[-1] / cell.period for times in shown.values() if times)])
    every = math.ceil(sum(map(len, shown.values())) / _DOTS) or 1
    paths = {
        mote: _dots([time / cell.period for time in times[::every]], cycles)
        for mote, times in shown.items()
    }
    step = next(s * 10**n for n in range(12) for s in (1, 2, 5) if cycles / (s * 10**n) < 8)
    ticks = [(round(n / cycles * WIDTH), n) for n in range(0, math.floor(cycles) + 1, step)]
    slowest = shown[sample.motes[sample.counted.index(last)]]
    converged_at = None
    if None not in sample.k and 1 <= last <= len(slowest):
        converged_at = round(slowest[last - 1] / cell.period / cycles * WIDTH)
    return PhasePlot(str(subject), cell, failing, sample, paths, ticks, converged_at, every)


def _dots(times: list[float], cycles: float) -> str:
    """Return an SVG path with a dot for each of `times`, which are in periods.

    Each dot is a line of no length, to which round caps give its shape.
    """
    parts, x, y = [], 0, 0
    for time in times:
        to_x, to_y = round(time / cycles * WIDTH), round((1 - time % 1) * HEIGHT)
        parts.append(f"m{to_x - x} {to_y - y}h0")
        x, y = to_x, to_y
    return "".join(parts)
