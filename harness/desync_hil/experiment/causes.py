"""Why a cell failed, as far as its trials show it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from desync_hil.analysis.fitted import fitted
from desync_hil.analysis.rules import rule_of
from desync_hil.analysis.setup import Setup
from desync_hil.experiment.misconduct import Misconduct
from desync_hil.experiment.soak import Soak
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise
from desync_hil.model.cell import AirNoise
from desync_hil.model.montecarlo import holds_steady
from desync_hil.model.starts import CERTAIN, bunching, odds_of_repeats
from desync_hil.rack.events import names

# These only choose what a failure says, so they need no error rate.
_NOISIER = 1.4
_OVERSTATED = 1.1
_LIKELY = 1000.0
_LOPSIDED = 2.0
_STANDARD_ERRORS = 3.5


class Evidence:
    """The trials of one cell taken together, and its soak."""

    def __init__(
        self, cell: Cell, noise: Noise, samples: Sequence[Sample], soak: Soak | None = None
    ) -> None:
        self._cell, self._noise, self._samples, self._soak = cell, noise, samples, soak
        self.fitted = fitted(cell, [sample.fit for sample in samples])
        silent = {mote for sample in samples for mote in sample.silent}
        self.silent = sorted(silent.union(soak.silent if soak else ()))
        self._glued = next((sample.glued for sample in samples if sample.glued), ())
        self._lost = sum(sample.lost for sample in samples)
        self._fires = self._lost + sum(sum(sample.heard) for sample in samples)
        self._loss = noise.listener_loss(cell.nodes)
        # Only all the mixes together are a fair sample, with those that were passed over.
        starts = [start for sample in samples for start in (*sample.passed_over, sample.start)]
        self._starts = [start for start in starts if start]

    @cached_property
    def repeats(self) -> float:
        return odds_of_repeats(self._cell, self._starts)

    @cached_property
    def in_trials(self) -> Misconduct:
        """Where the nodes broke the rule in the trials. It finds nothing in measured trials, or in
        those of releases that kept no audit.
        """
        audits = {
            f"trial {number}": sample.audit
            for number, sample in enumerate(self._samples, 1)
            if sample.audit
        }
        return Misconduct(self._cell, self._noise, self.fitted.sigma_ms or 0, audits)

    @cached_property
    def _in_soak(self) -> Misconduct:
        audits, share = {}, 1.0
        if self._soak:
            audits, share = {"the soak": self._soak.audit}, self._soak.share
        return Misconduct(self._cell, self._noise, self.fitted.sigma_ms or 0, audits, share)

    @property
    def _is_audited(self) -> bool:
        return any(sample.audit for sample in self._samples)

    @cached_property
    def fault(self) -> str:
        """What shows that the nodes do not do as the cell says, whatever its mean, or an empty
        text.
        """
        return self._fault_in_trials or self._fault_in_soak

    @cached_property
    def _fault_in_soak(self) -> str:
        fault = self._in_soak.fault()
        return fault and f"in the soak, {fault}"

    @cached_property
    def _fault_in_trials(self) -> str:
        cell, fit = self._cell, self.fitted
        is_off = any(figure.is_off for figure in fit.figures)
        if not self.shares_settings:
            if fault := self.in_trials.fault():
                return fault
            is_unexplained = self._is_audited or fit.heeds_wrong_fires
            if fit.breaks_rule or (is_off and is_unexplained):
                return f"the nodes do not follow {cell.algorithm.upper()}'s rule"
            if self._glued:
                return f"{names(self._glued)} stayed glued together"
        if is_off and fit.may_be_offset:
            return "the nodes do not move as the cell says"
        if fit.alpha and fit.alpha.is_off:
            return f"α is {fit.alpha.value:.2f}, not {cell.alpha:g}"
        if fit.period and fit.period.is_off:
            return f"the period is {fit.period.value:.4f} s, not {cell.period:g}"
        if self.repeats >= CERTAIN:
            return "the starting phases are not random"
        return ""

    @property
    def shares_settings(self) -> bool:
        """Whether all nodes keep the rule, but with another α or period than the cell's."""
        fit = self.fitted
        is_off = any(figure.is_off for figure in fit.figures)
        if self._is_audited and (not fit.fits_largest_moves or self.in_trials.has_unlike_nodes):
            return False
        return is_off and fit.follows_rule

    def figures(self) -> Iterator[str]:
        """What the base station measured, beside what the model was given."""
        fit, noise = self.fitted, self._noise
        if fit.period and fit.sigma_ms is not None:
            alpha = f"{fit.alpha.value:.2f}" if fit.alpha else "not shown"
            yield (
                f"α {alpha}, period {fit.period.value:.4f} s, timing error {fit.sigma_ms:.2f} ms "
                f"(stated {noise.sigma_ms:g}), {self._lost} of {self._fires} fires lost "
                f"(stated misfire {noise.misfire:g})"
            )

    def margins(self) -> Iterator[str]:
        """Yield the margins within which α and the period pass, unless both are too rough
        to judge.
        """
        fit, texts = self.fitted, []
        for name, figure, spec in (("α", fit.alpha, ".2f"), ("period", fit.period, ".4f")):
            if figure and figure.margin is not None:
                texts.append(f"{name} {figure.wanted:g} ± {figure.margin:{spec}}")
        if texts:
            rest = "" if fit.is_complete else "; the other figure is too rough to be judged"
            yield ", ".join(texts) + rest

    @property
    def is_noisier(self) -> bool:
        """Whether the fitted timing error is over 1.4 times the stated one."""
        sigma_ms = self.fitted.sigma_ms
        return sigma_ms is not None and sigma_ms > _NOISIER * self._noise.sigma_ms

    def least_noise(self) -> Noise:
        """The stated noise, less whatever the trials clearly show that it overstates."""
        noise, sigma_ms = self._noise, self.fitted.sigma_ms
        if sigma_ms is not None and noise.sigma_ms > _OVERSTATED * sigma_ms:
            noise = replace(noise, sigma_ms=float(f"{sigma_ms:.2g}"))
        most_lost = self._lost + _STANDARD_ERRORS * math.sqrt(self._lost + 1)
        if noise.misfire * self._fires > _OVERSTATED * most_lost:
            noise = replace(noise, misfire=float(f"{most_lost / self._fires:.1g}"))
        return noise

    def causes(self) -> list[str]:
        """Return the causes that the evidence singles out. One that explains the rest
        hides them.
        """
        return (
            [*self._reports()]
            or [*self.silence()]
            or [*self._settings()]
            or (self._in_soak.causes() if self._fault_in_soak else [])
            or self.in_trials.causes()
            or [*self._rule()]
            or [*self._glue()]
            or [*self._mixes(), *self._radio()]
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

    def silence(self) -> Iterator[str]:
        if not self.silent:
            return
        when = twins = ""
        if self._soak and self._soak.silent:
            when = f" after {self._soak.silent_since:.0f} s of the soak"
        if len(self.silent) > 1 and self._are_twins():
            twins = " Nodes that share their random numbers collide every time."
        yield (
            f"{names(self.silent)} fell silent{when}, so the others cannot space themselves as "
            f"{self._cell.nodes}. Look at the timer and the code that sends a fire.{twins}"
        )

    def _are_twins(self) -> bool:
        """Whether the silent nodes were never heard, while some others were."""
        heard = dict(zip(self._samples[0].motes, self._samples[0].heard, strict=False))
        return any(heard.values()) and not any(heard.get(mote) for mote in self.silent)

    def _rule(self) -> Iterator[str]:
        fit, hint = self.fitted, rule_of(Setup.of(self._cell)).hint
        if self._is_audited:
            if fit.breaks_rule or any(figure.is_off for figure in fit.figures):
                yield self.in_trials.worst_move(self._samples[-1].motes)
        elif fit.heeds_wrong_fires:
            yield f"The nodes' moves follow other fires than their nearest neighbours'. {hint}"
        elif fit.breaks_rule:
            yield f"No α explains {fit.strays} of the nodes' {fit.moves} largest moves. {hint}"

    def _settings(self) -> Iterator[str]:
        """Say which α or period the nodes have in place of the cell's.

        Another rule would give other figures too, so this is said only once that is ruled out.
        """
        cell, alpha, period = self._cell, self.fitted.alpha, self.fitted.period
        if not self.shares_settings:
            return
        if alpha and alpha.is_off:
            yield (
                f"The nodes move as if α were {alpha.value:.2f}, not {cell.alpha:g}. "
                "Look at the update rule and how it scales α."
            )
        if period and period.is_off:
            yield (
                f"The period is {period.value:.4f} s, not {cell.period:g}. Look at its constant, "
                "and at what is added to each cycle. On an iMote2, 1000 of TinyOS's milliseconds "
                "make a second, and not 1024."
            )

    def _glue(self) -> Iterator[str]:
        pair, advice = self._glued, ""
        if not self.in_trials.is_in_doubt:  # as the rule holds wherever the order is plain
            advice = (
                " A fire that is heard while a node waits to send must count as earlier than its "
                "own."
            )
        if pair:
            yield (
                f"Two nodes were glued together: {names(pair)} fired within a back-off of each "
                f"other, cycle after cycle.{advice}"
            )

    def _mixes(self) -> Iterator[str]:
        if not self._starts:
            return
        score = float(bunching(self._cell, np.array(self._starts)).mean())
        # Lopsided starts are all alike, and one start that repeats is a little lopsided.
        if self.repeats >= _LIKELY and abs(score) < _LOPSIDED:
            yield (
                "The starting phases are not random: the nodes draw much the same ones, mix "
                "after mix. Either the seed is the same each time, or the generator's first "
                "number hardly depends on it. TinyOS seeds it from the node id alone, so every "
                "reset gives the same numbers. If the firmware has no mix message, pass "
                'mix="restart" in place of resetting the nodes.'
            )
        elif abs(score) * math.sqrt(len(self._starts)) > _STANDARD_ERRORS:
            how = "bunched" if score > 0 else "evenly spaced"
            yield (
                f"The starting phases are not random: they are too {how}. After each mix, a node "
                "must draw a fresh first firing, uniformly over the whole period."
            )

    def _radio(self) -> Iterator[str]:
        noise, sigma_ms = self._noise, self.fitted.sigma_ms
        if not self.fitted.follows_rule:
            return  # what another rule does would look like noise, and like losses
        if sigma_ms and self.is_noisier:
            where = "observe()" if isinstance(noise, AirNoise) else "the testbed file"
            cure = f"Shorten the back-off, or state this noise in {where}."
            if not holds_steady(self._cell, type(noise)(sigma_ms, noise.misfire)):
                cure = "No network meets this threshold with so much noise. Raise the threshold."
            stated = f"{noise.sigma_ms:g} ms stated"
            yield f"The timing error is {sigma_ms:.2f} ms, not the {stated}. {cure}"
        usual = self._loss * self._fires
        if self._lost > 2 * usual + _STANDARD_ERRORS * math.sqrt(usual + 1):
            yield (
                f"The base station missed {self._lost / self._fires:.1%} of the fires, where the "
                f"stated misfire rate allows {self._loss:.1%}. Look for collisions."
            )
