"""Whether a rack's air lets a cell be judged at all."""

import functools

from desync_hil.errors import InputError
from desync_hil.model import Cell, Forecast, Noise, forecast
from desync_hil.model.montecarlo import simulate

#: By how many times the air may widen the model, or lengthen a trial.
MOST_GROWTH = 4
_PILOT_TRIALS = 64


def _usual(cell: Cell, noise: Noise) -> Forecast:
    """Forecast a cell with the paper's losses, and raise InputError if even that never
    converges.
    """
    return forecast(cell, type(noise)(noise.sigma_ms))


@functools.lru_cache(maxsize=1024)
def why_too_slow(cell: Cell, noise: Noise) -> str | None:
    """Say why it is of no use to wait for a cell to converge in this noise, or return None."""
    usual = _usual(cell, noise)
    try:
        # A few trials show a hopeless cell in a fraction of the time that a forecast would take.
        simulate(cell, noise, _PILOT_TRIALS, most_cycles=MOST_GROWTH * usual.deadline)
        expected = forecast(cell, noise)
    except InputError:
        return "a correct network may never converge"
    longer = expected.trial_cycles / usual.trial_cycles
    if longer > MOST_GROWTH:
        return f"a trial would take {longer:.0f} times as long as usual"
    return None


def why_unsupported(cell: Cell, noise: Noise) -> str | None:
    """Say why a cell's mean cannot be judged in this noise, or return None if it can."""
    if reason := why_too_slow(cell, noise):
        return reason
    usual, expected = _usual(cell, noise), forecast(cell, noise)
    if expected.sd > MOST_GROWTH * max(usual.sd, 1):
        return (
            f"the model widens from {usual.mean:.0f} ± {usual.sd:.0f} firings to "
            f"{expected.mean:.0f} ± {expected.sd:.0f}, which wrong firmware would pass"
        )
    return None
