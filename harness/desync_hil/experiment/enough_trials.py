"""When a cell has had enough trials for its verdict."""

import statistics

from desync_hil.experiment.result import Result
from desync_hil.model import Cell, Noise, forecast
from desync_hil.model.cell import AirNoise
from desync_hil.model.prediction import MODELS, NO_MODEL, OWN_MODEL
from desync_hil.model.sequential import ALLOWANCE, FALSE_ALARM, FEWEST_TRIALS, sequential_test
from desync_hil.model.starts import SUSPICIOUS
from desync_hil.model.stopping import replay_test

# The mean of 30 trials strays over 0.8 sd once in 10⁵ times, even if a trial's nodes move as one.
_TRIALS_OF_A_VARIANT = {OWN_MODEL: 30, NO_MODEL: 10}
_TRIALS_TO_SHOW_FIGURES = 10
_TRIALS_TO_SHOW_CAUSE = 4
# Mixes and large moves come only in trials, so a long soak is no substitute for those.
_TRIALS_BEFORE_A_SOAK = 12
_ALWAYS_LOOK_UNTIL = 16  # trials


def trial_counts(cell: Cell, model: str, noise: Noise, fixed: int | None) -> tuple[float, int]:
    """Return how many trials a cell is expected to take, and the most that it can."""
    expected = forecast(cell, noise)
    if not fixed and model == "reference":
        test = replay_test(expected) or sequential_test(expected)
        return max(test.expected, 2 if isinstance(noise, AirNoise) else 1), test.most
    count = fixed or max(FEWEST_TRIALS, expected.trials_needed(FALSE_ALARM, margin=1 - ALLOWANCE))
    return count, count


def is_decided(result: Result, fixed: int | None) -> bool:
    """Whether the cell needs no more trials. A missing or untrue report ends it at once."""
    if not result.trials:
        return False
    if result._lacks_true_reports:
        return True
    if result.model not in MODELS:
        return result.trials >= (fixed or _TRIALS_OF_A_VARIANT[result.model])
    if _is_time_to_look(result.trials, fixed) and result._fault:
        # More trials help to single out the cause. Those of earlier releases had no audit to help.
        is_plain = result._evidence.shares_settings or result.watched_seconds is None
        if result.trials >= (2 if is_plain else _TRIALS_TO_SHOW_CAUSE):
            return True
    if fixed or result.model != "reference":
        return result.trials >= trial_counts(result.cell, result.model, result.noise, fixed)[1]
    expected, samples = forecast(result.cell, result.noise), result._samples
    if result._is_observed and _is_in_doubt(result):
        return result.trials >= sequential_test(expected).most
    # The first trial chooses the test, so that no cell spends its error rate on both.
    test = replay_test(expected) if samples[0].start else None
    if test:
        means = [statistics.fmean(sample.counted) for sample in samples]
        return test.decided(means, [sample.start for sample in samples])
    return sequential_test(expected).decided(result.trials, result.measured_mean - result._handicap)


def _is_time_to_look(trials: int, fixed: int | None) -> bool:
    """Whether to look for faults after so many trials. A look goes through them all, so a long
    series has one ever more seldom.
    """
    return not fixed or trials <= _ALWAYS_LOOK_UNTIL or trials.bit_count() == 1


def _is_in_doubt(result: Result) -> bool:
    """Whether more trials of an observed cell could show a fault that its mean does not."""
    evidence = result._evidence
    # It takes a second mix to see that mixes repeat, and a few more to be sure of it.
    if result.trials < 2 or evidence.repeats >= SUSPICIOUS:
        return True
    if result._fault or evidence.in_trials.is_in_doubt:
        return True
    if result._soak and result.trials < _TRIALS_BEFORE_A_SOAK:
        return True
    if any(figure.may_be_off for figure in evidence.fitted.figures):
        return True
    return not evidence.fitted.is_complete and result.trials < _TRIALS_TO_SHOW_FIGURES
