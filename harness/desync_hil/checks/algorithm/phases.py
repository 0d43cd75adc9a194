"""After a mix, first firings are uniform, and independent between motes and between trials."""

import numpy as np

from desync_hil.analysis.limits import most_distance, most_resultant
from desync_hil.analysis.measurement import Measurement
from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup
from desync_hil.checks.support.context import Context
from desync_hil.model.arrays import Floats
from desync_hil.wire import ticks

_PERIOD_SECONDS = 0.4
_MIXES = 50
_CHANNEL_WAIT_SECONDS = 0.02  # that a busy channel can add to a firing
_USUAL_WAIT_SECONDS = 0.002
_SAME_SECONDS = 20e-6  # by which two motes may differ in dating one instant

_SAME_EACH_MIX = "A mix does not draw a fresh random phase. Seed from the mix's seed and trial."
_SAME_MOTES = "Motes share their random numbers. Seed each from the mix's seed and its own id."
_SCRAMBLE = (
    "A linear generator gives related numbers for related seeds, so scramble the seed before the "
    "first draw, as with a hash."
)
_LIKE_EACH_MIX = f"The phase changes with each mix, but by much the same step. {_SCRAMBLE}"
_LIKE_MOTES = f"The motes draw different phases, but one's follows from the other's. {_SCRAMBLE}"


def check(context: Context) -> list[Measurement]:
    # DESYNC never moves a first firing.
    recordings = [
        context.record(Setup("desync", context.size(), 0.5, _PERIOD_SECONDS), 1)
        for _ in range(_MIXES)
    ]
    motes = [id for id in recordings[0].nodes if all(id in each.nodes for each in recordings)]
    phases = np.array([[_phase(each, id) for id in motes] for each in recordings])
    late = np.array([[each.nodes[id].firings[0].deferred for id in motes] for each in recordings])
    return judge(phases, motes, drawn=np.where(late, np.nan, phases))


def _phase(recording: Recording, mote: int) -> float:
    log = recording.nodes[mote]
    first = log.firings[0]
    waited = ticks.between(log.start or 0, first.own) / log.rate / _PERIOD_SECONDS
    return waited if log.is_whole else waited % 1  # this may be its second firing


def judge(phases: Floats, motes: list[int], drawn: Floats | None = None) -> list[Measurement]:
    """Measure how uniform and independent first firings are.

    `phases` is mixes × motes, in periods. `drawn` is the same, with NaN for those that the channel
    put off.
    """
    drawn = phases if drawn is None else drawn
    mixes, count = phases.shape
    ordered = np.sort(phases, axis=None)
    # By rank, so that phases which are merely not uniform do not look dependent.
    turns = np.exp(2j * np.pi * np.searchsorted(ordered, phases) / phases.size)
    alike = np.abs(turns.conj().T @ turns) / mixes - np.eye(count)
    first, second = np.unravel_index(alike.argmax(), alike.shape)
    steps = turns[1:] * turns[:-1].conj()
    repeats = np.abs(steps.mean(axis=0))
    repeating = drawn[:, repeats.argmax()]
    own = [_distance(column) for column in phases.T]
    worst = int(np.argmax(own))
    return [
        Measurement(
            "likeness of a mote's phases from mix to mix",
            repeats.max(),
            high=most_resultant(mixes - 1, count),
            detail=f"mote {motes[repeats.argmax()]}; 1 is the same step every time",
            hint=_SAME_EACH_MIX if _are_equal(repeating[1:], repeating[:-1]) else _LIKE_EACH_MIX,
            requirements=("F4",),
        ),
        Measurement(
            "likeness of two motes' phases",
            alike.max(),
            high=most_resultant(mixes, max(1, count * (count - 1) // 2)),
            detail=f"motes {motes[first]} and {motes[second]}; 1 is a fixed offset in every mix",
            hint=_SAME_MOTES if _are_equal(drawn[:, first], drawn[:, second]) else _LIKE_MOTES,
            requirements=("F4",),
        ),
        Measurement(
            "latest first firing",
            ordered[-1],
            high=1 + _CHANNEL_WAIT_SECONDS / _PERIOD_SECONDS,
            unit="periods",
            hint="The first firing must be drawn within one period of the mix.",
            requirements=("F4",),
        ),
        Measurement(
            "distance of the phases from uniform",
            _distance(ordered),
            high=most_distance(ordered.size) + _USUAL_WAIT_SECONDS / _PERIOD_SECONDS,
            detail=f"{ordered.size} phases from {ordered[0]:.2f} to {ordered[-1]:.2f} periods, "
            f"median {np.median(ordered):.2f}",
            hint="The first firing must be drawn uniformly over the whole period.",
            requirements=("F4",),
        ),
        Measurement(
            "worst distance of one mote's phases from uniform",
            own[worst],
            high=most_distance(mixes, count) + _USUAL_WAIT_SECONDS / _PERIOD_SECONDS,
            detail=f"mote {motes[worst]}, median {np.median(phases[:, worst]):.2f} periods",
            hint="Every mote must draw its first firing uniformly over the whole period.",
            requirements=("F4",),
        ),
    ]


def _are_equal(ours: Floats, theirs: Floats) -> bool:
    """Whether most of the pairs that are known are the very same draw."""
    apart = np.abs(ours - theirs) * _PERIOD_SECONDS
    return bool(2 * np.sum(apart < _SAME_SECONDS) > np.sum(~np.isnan(apart)))


def _distance(phases: Floats) -> float:
    """Return Kolmogorov's distance of the phases from the uniform distribution."""
    ordered, ranks = np.sort(phases), np.arange(phases.size + 1) / phases.size
    return float(max((ranks[1:] - ordered).max(), (ordered - ranks[:-1]).max()))
