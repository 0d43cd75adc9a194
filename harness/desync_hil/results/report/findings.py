"""What a comparison has found, in the words that the terminal and the trend's page share."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from desync_hil.plural import plural, some_of
from desync_hil.results import wording
from desync_hil.results.changes import CellChange, Ratio, Series
from desync_hil.results.compare import Comparison, Night, Quantity, each_once
from desync_hil.results.images import file_names
from desync_hil.results.summary import Summary
from desync_hil.results.verdict import Verdict

NAMES = {Quantity.ALPHA: "α", Quantity.PERIOD: "period", Quantity.SIGMA: "timing error"}
_UNITS = {Quantity.ALPHA: "", Quantity.PERIOD: " s", Quantity.SIGMA: " ms"}
_MOST_VERDICTS = 12  # that get a line of their own


@dataclass(frozen=True)
class JudgedRun:
    """A run that a comparison is about."""

    name: str
    night: Night
    previous: Night  # the baseline, or else the run before it

    @property
    def comparison(self) -> Comparison:
        return self.night.comparison

    def conclusion(self) -> str:
        comparison, changes = self.comparison, self.comparison.changes
        shared = len(comparison.shared)
        parts = []
        if comparison.moved:
            parts.append(f"{len(comparison.moved)} of {shared} cells moved beyond noise")
        if changes.shifted_overall and changes.overall:
            way = "slower" if changes.overall > 0 else "faster"
            errors = f"{abs(changes.overall):.1f} standard errors"
            parts.append(f"taken together, cells are {way} by {errors}")
        if comparison.newly_failed:
            verb = "fails" if len(comparison.newly_failed) == 1 else "fail"
            parts.append(f"{some_of(comparison.newly_failed, 5)} passed before and now {verb}")
        if parts:
            return f"SHIFT in {self.name}: {'; '.join(parts)}."
        if not shared:
            return f"Nothing to compare: {self.name} has no cell with trials in an earlier one."
        where = f"all {shared} shared cells" if shared > 1 else "the one shared cell"
        return f"No shift: {self.name} is within noise in {where}."

    def sizes(self) -> Iterator[str]:
        """How large the change is, and how large a one could have gone unseen."""
        changes = self.comparison.changes
        if changes.together:
            yield (
                f"Over {plural(len(changes.cells), 'cell')}, convergence takes "
                f"{changes.together.value:.2f} times the baseline's cycles (95% interval "
                f"{interval(changes.together)}): {_verdict_on(changes.together)}."
            )
        unseen = list(self._unseen())
        if unseen:
            yield f"These changes could have gone unseen as noise: {'; '.join(unseen)}."

    def _unseen(self) -> Iterator[str]:
        changes = self.comparison.changes
        if changes.unseen_overall is not None:
            yield f"all cells {changes.unseen_overall:.0%} slower"
        slowest = [within_noise(cell)[1] for cell in changes.cells.values()]
        if len(slowest) == 1:
            yield f"{slowest[0]:.1f} times the cycles"
        elif slowest:
            typical = statistics.median(slowest)
            yield f"a typical cell {typical:.1f} times as slow, or the bluntest {max(slowest):.1f}"
        shares = defaultdict(list)
        for (_, quantity), change in self.comparison.figures.items():
            if change.before > 0:
                shares[quantity].append(change.most / change.before)
        figures = [
            f"{wording.percent(min(shares[quantity]))} in the {NAMES[quantity]}"
            for quantity in Quantity
            if shares[quantity]
        ]
        if figures:
            yield f"a change in all cells of {', '.join(figures)}"

    def remarks(self) -> Iterator[str]:
        """What else differs from the previous run, or would mislead if it went unsaid."""
        yield from _other_conditions(self.previous.summary, self.night.summary)
        yield from self._shifted_figures()
        yield from self._other_verdicts()
        verdict = self.night.summary.verdict
        if verdict != Verdict.PASS and not self.comparison.newly_failed:
            yield f"The verdict of {self.name} is {verdict.upper()}."

    def _shifted_figures(self) -> Iterator[str]:
        shifted = defaultdict(list)
        for (series, quantity), change in self.comparison.figures.items():
            if change.shifted:
                shifted[quantity].append((series, change))
        for quantity, ((series, change), *others) in shifted.items():
            more = f", and it shifted in {plural(len(others), 'other cell')} too" if others else ""
            yield (
                f"The {NAMES[quantity]} of {series} went from {change.before:.4g} to "
                f"{change.after:.4g}{_UNITS[quantity]}{more}."
            )

    def _other_verdicts(self) -> Iterator[str]:
        before, after = _states(self.previous), _states(self.night)
        changed = each_once([name for name in after if before.get(name) not in (None, after[name])])
        for name in changed[:_MOST_VERDICTS]:
            yield f"{name} went from {before[name]} to {after[name]}."
        if changed[_MOST_VERDICTS:]:
            yield f"Other verdicts that changed: {len(changed) - _MOST_VERDICTS}."


def judged_runs(nights: Sequence[Night], has_baseline: bool) -> list[JudgedRun]:
    """Return the runs to report on: all but the baseline or, if there is none, the latest."""
    if not has_baseline:
        return [JudgedRun("the latest run", nights[-1], nights[-2])]
    return [JudgedRun(f"run {n}", night, nights[0]) for n, night in enumerate(nights[1:], 2)]


def _states(night: Night) -> dict[str, str]:
    return {**night.verdicts, **{check.name: check.state for check in night.summary.checks}}


def _other_conditions(old: Summary, new: Summary) -> Iterator[str]:
    if (old.emulated, old.stand_in) != (new.emulated, new.stand_in):
        yield f"The rack changed from {wording.rack(old)} to {wording.rack(new)}."
    for what, was, now in (
        ("testbed", old.testbed, new.testbed),
        ("plan", old.plan, new.plan),
        ("model", old.model, new.model),
    ):
        if was != now:
            yield f"The {what} changed from {was} to {now}."
    if old.builds != new.builds and old.builds and new.builds:
        yield f"The build changed from {', '.join(old.builds)} to {', '.join(new.builds)}."
    if old.emulated and new.emulated and old.seed == new.seed:
        yield "The two runs are emulated with one seed, so their trials are not independent."
    known = {(image.test, image.sha256) for image in old.images}
    tests = {test for test, _ in known}
    rebuilt = [e.name for e in new.images if e.test in tests and (e.test, e.sha256) not in known]
    if rebuilt:
        yield f"Tests flashed a new build of {file_names(rebuilt)}."


def _verdict_on(ratio: Ratio) -> str:
    if not ratio.direction:
        return "neither faster nor slower, as far as these trials show"
    return f"{abs(ratio.value - 1):.0%} {ratio.direction}"


def interval(ratio: Ratio) -> str:
    return f"{ratio.low:.2f} to {ratio.high:.2f}"


def within_noise(cell: CellChange) -> tuple[float, float]:
    """The least and the greatest ratio that is no shift."""
    before = max(cell.mean.before, 1)
    return max(1 + cell.mean.least / before, 0), 1 + cell.mean.most / before


#: The columns that `change_of` fills.
CHANGE_COLUMNS = ("trials", "ratio", "95% interval", "noise explains", "")


def change_of(comparison: Comparison, series: Series) -> tuple[str, ...]:
    cell = comparison.changes.cells.get(series)
    words = []
    if cell and cell.mean.shifted:
        words = ["slower" if cell.ratio.value > 1 else "faster", "SHIFT"]
    elif cell and cell.ratio.direction:
        words = [cell.ratio.direction]
    figures = [
        name
        for quantity, name in NAMES.items()
        if (series, quantity) in comparison.figures and comparison.figures[series, quantity].shifted
    ]
    if figures:
        words.append(f"SHIFT of the {' and the '.join(figures)}")
    if not cell:
        return "–", "–", "–", "–", ", ".join(words)
    return (
        f"{cell.trials_before}+{cell.trials_after}",
        f"{cell.ratio.value:.2f}",
        interval(cell.ratio),
        "{:.1f} to {:.1f}".format(*within_noise(cell)),
        ", ".join(words),
    )


def cells_of(nights: Sequence[Night]) -> list[Series]:
    """List the cells of all runs: the latest run's in its order, and then those that it lacks."""
    return list(dict.fromkeys(cell for night in reversed(nights) for cell in night.means))


def mean_of(night: Night, cell: Series) -> str:
    """The mean and, in brackets, the number of trials."""
    means = night.means.get(cell)
    return f"{statistics.fmean(means):.1f} ({len(means)})" if means else "–"
