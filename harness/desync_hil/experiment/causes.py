"""Why a cell failed, as far as its trials show it."""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise
from desync_hil.model.cell import AirNoise
from desync_hil.model.montecarlo import holds_steady
from desync_hil.model.starts import bunching, odds_of_repeats
from desync_hil.rack.events import names

# These only choose what a failure says, so they need no error rate.
_ALPHA_OFF = 0.15
_NOISIER = 1.4
_LIKELY = 1000.0
_LOPSIDED = 2.0
_STANDARD_ERRORS = 3.5


class Evidence:
    """The trials of one cell, taken together."""

    def __init__(self, cell: Cell, noise: Noise, samples: Sequence[Sample]) -> None:
        self._cell, self._noise, self._samples = cell, noise, samples
        self._alpha = _median(sample.alpha for sample in samples)
        self._period = _median(sample.period for sample in samples)
        self._sigma_ms = _median(sample.sigma_ms for sample in samples)
        self._lost = sum(sample.lost for sample in samples)
        self._fires = self._lost + sum(sum(sample.heard) for sample in samples)
        self._loss = noise.listener_loss(cell.nodes)
        self._starts = [sample.start for sample in samples if sample.start]

    @cached_property
    def repeats(self) -> float:
        return odds_of_repeats(self._cell, self._starts)

    def figures(self) -> Iterator[str]:
        """What the base station measured, beside what the model was given."""
        if self._period is None or self._sigma_ms is None:
            return
        alpha = "not shown" if self._alpha is None else f"{self._alpha:.2f}"
        yield (
            f"α {alpha}, period {self._period:.4f} s, timing error {self._sigma_ms:.2f} ms "
            f"(stated {self._noise.sigma_ms:g}), {self._lost} of {self._fires} fires lost "
            f"(stated misfire {self._noise.misfire:g})"
        )
        if self._noise.sigma_ms > 2 * self._sigma_ms:
            yield "the stated timing error is over twice the measured one, which softens this test"

    def causes(self) -> list[str]:
        """The likeliest first. A fault that explains the other signs hides them."""
        return (
            [*self._reports()]
            or [*self._silence()]
            or [*self._glue(), *self._rule(), *self._mixes(), *self._radio()]
        )

    def _reports(self) -> Iterator[str]:
        if any(sample.untrue for sample in self._samples):
            yield "The fault is in how nodes count good firings, not in the update rule."
            yield from [cause for sample in self._samples for cause in sample.causes][:1]
        elif any(
            k is None and logged is not None
            for sample in self._samples
            for k, logged in zip(sample.k, sample.k_in_log, strict=True)
        ):
            yield (
                "The network converged, so look at the code that counts good firings and reports. "
                "A mix must clear k, or a node takes it that it has reported already."
            )

    def _silence(self) -> Iterator[str]:
        last = self._samples[-1]
        cycles = max(last.heard, default=0)
        quiet = {mote: n for mote, n in zip(last.motes, last.heard, strict=False) if n < cycles / 2}
        if quiet and not last.glued:
            twins = (
                " Nodes that share their random numbers collide every time."
                if len(quiet) > 1
                else ""
            )
            yield (
                f"{names(sorted(quiet))} fell silent: the base station heard at most "
                f"{max(quiet.values())} fires there, and {cycles} from another node. The others "
                f"cannot space themselves as {self._cell.nodes}. Look at the timer and the code "
                "that sends a fire, and check the antenna." + twins
            )

    def _rule(self) -> Iterator[str]:
        cell, alpha, period = self._cell, self._alpha, self._period
        if alpha is not None and abs(alpha / cell.alpha - 1) > _ALPHA_OFF:
            yield (
                f"The nodes move as if α were {alpha:.2f}, not {cell.alpha:g}. "
                "Look at the update rule and how it scales α."
            )
        # PCO's pushes and any latency add to a settled cycle, by about the timing error.
        slack = cell.threshold * cell.period * cell.nodes / 4 + self._noise.sigma_ms / 1000
        if period is not None and abs(period - cell.period) > slack:
            yield (
                f"The period is {period:.4f} s, not {cell.period:g}. Look at the timer's units "
                "(a second has 1024 of TinyOS's milliseconds), and at what is added to each cycle."
            )

    def _glue(self) -> Iterator[str]:
        if pair := next((sample.glued for sample in self._samples if sample.glued), ()):
            yield (
                f"Two nodes were glued together: {names(pair)} fired within a back-off of each "
                "other, cycle after cycle. A fire that is heard while a node waits to send must "
                "count as earlier than its own."
            )

    def _mixes(self) -> Iterator[str]:
        if not self._starts:
            return
        score = float(bunching(self._cell, np.array(self._starts)).mean())
        # Lopsided starts are all alike, and one start that repeats is a little lopsided.
        if self.repeats >= _LIKELY and abs(score) < _LOPSIDED:
            yield (
                "The starting phases are not random: the nodes draw much the same ones, mix "
                "after mix. Seed the generator with something that differs each time. TinyOS "
                "seeds it from the node id alone, so every reset gives the same numbers."
            )
        elif abs(score) * math.sqrt(len(self._starts)) > _STANDARD_ERRORS:
            how = "bunched" if score > 0 else "evenly spaced"
            yield (
                f"The starting phases are not random: they are too {how}. After each mix, a node "
                "must draw a fresh first firing, uniformly over the whole period."
            )

    def _radio(self) -> Iterator[str]:
        noise, sigma_ms = self._noise, self._sigma_ms
        if sigma_ms is not None and sigma_ms > _NOISIER * noise.sigma_ms:
            where = "observe()" if isinstance(noise, AirNoise) else "the testbed file"
            cure = f"Shorten the back-off, or state this noise in {where}."
            if not holds_steady(self._cell, type(noise)(sigma_ms, noise.misfire)):
                cure = "No network meets this threshold with so much noise. Raise the threshold."
            yield (
                f"The timing error is {sigma_ms:.2f} ms, not the {noise.sigma_ms:g} ms stated, "
                f"or the nodes follow another rule. {cure}"
            )
        usual = self._loss * self._fires
        if self._lost > 2 * usual + _STANDARD_ERRORS * math.sqrt(usual + 1):
            yield (
                f"The base station missed {self._lost / self._fires:.1%} of the fires, where the "
                f"stated misfire rate allows {self._loss:.1%}. Look for collisions."
            )


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None
