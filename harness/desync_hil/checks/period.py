"""Left alone, a node fires once a period by the base station's clock."""

from itertools import pairwise
from statistics import fmean, median

from desync_hil.checks.context import Context
from desync_hil.experiment.measurement import Measurement
from desync_hil.experiment.recording import Recording
from desync_hil.wire import ticks

_FIRINGS = 10
# Whole ticks, the residual coupling and the clock survey add up to about 4.
_LIMIT_PPM = 10
# The most that the weakest coupling moves a node, even under a rule that a later check fails.
_DESYNC_MOVE_PPM = 50


def check(context: Context) -> list[Measurement]:
    pco = _errors(context.free_run("pco", 1.0, _FIRINGS))
    desync = _errors(context.free_run("desync", 1.0, _FIRINGS))
    worst = max(pco, key=lambda mote: abs(pco[mote]), default=None)
    hint = (
        "The period is wrong. The same error on all motes is in the conversion to ticks; "
        "errors that differ mean that the clock trim is not applied as it should be."
    )
    spread = f"from {min(pco.values()):+.1f} to {max(pco.values()):+.1f} ppm" if pco else ""
    return [
        Measurement(
            "period error, PCO",
            None if worst is None else pco[worst],
            -_LIMIT_PPM,
            _LIMIT_PPM,
            "ppm",
            detail=f"worst on mote {worst}; all {spread}" if pco else "",
            hint=hint,
        ),
        Measurement(
            "mean period error, DESYNC",
            fmean(desync.values()) if desync else None,
            -_LIMIT_PPM - _DESYNC_MOVE_PPM,
            _LIMIT_PPM + _DESYNC_MOVE_PPM,
            "ppm",
            hint=hint,
        ),
    ]


def _errors(recording: Recording) -> dict[int, float]:
    """In ppm. The log is exact to a tick, and the noise check holds it to the base station."""
    errors = {}
    for mote, log in recording.nodes.items():
        spans = [
            ticks.between(first.own, second.own)
            for first, second in pairwise(log.firings)
            if second.number == first.number + 1 and not second.deferred
        ]
        if spans:
            errors[mote] = (median(spans) / log.rate / recording.setup.period - 1) * 1e6
    return errors
