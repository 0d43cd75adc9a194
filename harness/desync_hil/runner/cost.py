"""How much rack time work takes, by the model."""

from collections import defaultdict
from collections.abc import Iterable

from desync_hil.analysis.setup import Setup
from desync_hil.checks import CHECKS
from desync_hil.experiment.enough_trials import trial_counts
from desync_hil.experiment.trial import deadline
from desync_hil.model import Cell, forecast
from desync_hil.results.run import Subject
from desync_hil.runner.options import Options

_TRIM_SECONDS = 9.0


def check_seconds(name: str, options: Options) -> float:
    return CHECKS[name].seconds_with(options.capabilities, options.required)


def trial_seconds(cell: Cell, options: Options) -> float:
    return forecast(cell, options.noise).trial_cycles * cell.period


def expected_seconds(subjects: Iterable[Subject], options: Options) -> float:
    """Return the rack time that correct firmware is expected to take for these checks and cells.

    Cells of one setup share their trials, so a trial counts once, for the longest cell that needs
    it.
    """
    total = 0.0
    setups = defaultdict(list)
    for subject in subjects:
        if isinstance(subject, Cell):
            trials, _ = trial_counts(subject, options.model, options.noise, options.trials)
            setups[Setup.of(subject)].append((trial_seconds(subject, options), trials))
        elif isinstance(subject, str):
            total += check_seconds(subject, options) + _TRIM_SECONDS
    for cells in setups.values():
        done = 0.0
        for seconds, trials in sorted(cells, reverse=True):
            total += seconds * max(0, trials - done)
            done = max(done, trials)
        total += _TRIM_SECONDS
    if not total:
        return 0.0
    return total + options.survey_seconds


def longest_seconds(subject: Subject, options: Options, sharing: Iterable[Cell] = ()) -> float:
    """A generous bound: the most trials at twice their mean length, and one to the deadline."""
    if not isinstance(subject, Cell):  # an observation extends its time limit as it listens
        return 10 * check_seconds(subject, options) if isinstance(subject, str) else 0.0
    cells = [subject, *(cell for cell in sharing if Setup.of(cell) == Setup.of(subject))]
    _, trials = trial_counts(subject, options.model, options.noise, options.trials)
    usual = max(trial_seconds(cell, options) for cell in cells)
    last = max(deadline(forecast(cell, options.noise)) for cell in cells)
    return 2 * trials * usual + 2 * last * subject.period
