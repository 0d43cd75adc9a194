"""A cell's samples beside the models, and the verdict."""

import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from desync_hil.errors import InputError, NoPrediction, OutsideModel
from desync_hil.experiment.causes import Evidence
from desync_hil.experiment.soak import Soak
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise, Prediction, predict
from desync_hil.model.cell import AirNoise
from desync_hil.model.prediction import MODELS, NO_MODEL, OWN_MODEL
from desync_hil.plural import plural
from desync_hil.rack.events import names

NOT_JUDGED = "not judged"
#: For each trial, the times at which the base station heard each node fire.
Firings = list[dict[int, list[float]]]

_BLUNTER = 1.5  # times the sd
_MOST_CUT_SHORT = 0.1  # of the counts, which then hardly lower the mean


@dataclass(frozen=True)
class Result:
    """What `rack.measure` or `rack.observe` found for one cell, from one trial or more."""

    cell: Cell
    model: str
    noise: Noise
    _samples: tuple[Sample, ...] = field(repr=False)
    _own_model: tuple[float, float] | None = field(default=None, repr=False)
    _read_firings: Callable[[], Firings] = field(default=list, repr=False, compare=False)
    _soak: Soak | None = field(default=None, repr=False)  # of 0 s while it is still to come

    @property
    def trials(self) -> int:
        return len(self._samples)

    @property
    def reports(self) -> list[dict[int, int | None]]:
        """Each trial's values of k by mote id, with None for a node that never reported."""
        return [dict(zip(sample.motes, sample.k, strict=True)) for sample in self._samples]

    @property
    def unconverged(self) -> int:
        return sum(sample.k.count(None) for sample in self._samples)

    @cached_property
    def firings(self) -> Firings:
        """Each trial's firing times in seconds, by mote id."""
        return self._read_firings()

    @property
    def alpha(self) -> float | None:
        """The α that is fitted to the base station's timestamps, or None if they do not show it."""
        figure = self._evidence.fitted.alpha
        return figure.value if figure else None

    @property
    def period(self) -> float | None:
        figure = self._evidence.fitted.period
        return figure.value if figure else None

    @property
    def sigma_ms(self) -> float | None:
        return self._evidence.fitted.sigma_ms

    @property
    def watched_seconds(self) -> float | None:
        """The seconds over which an observed cell's moves were judged, in trials and soak."""
        audits = [sample.audit for sample in self._samples if sample.audit]
        if not audits:
            return None
        return round(sum(audit.seconds for audit in audits) + self._soaked_seconds, 3)

    @property
    def _soaked_seconds(self) -> float:
        return self._soak.audit.seconds if self._soak else 0.0

    @property
    def _lacks_true_reports(self) -> bool:
        if self._soak and self._soak.silent:
            return True
        return any(None in s.k or s.untrue or s.silent for s in self._samples)

    @property
    def _is_held_to_rule(self) -> bool:
        """Whether the cell is also judged by its nodes' moves. Firmware that speaks our protocol
        has sharper checks for that, and a variant has its own rule.
        """
        return self._is_observed and self.model in MODELS

    @property
    def _fault(self) -> str:
        return self._evidence.fault if self._is_held_to_rule else ""

    @property
    def _cut_short(self) -> int:
        return sum(len(sample.cut_short) for sample in self._samples)

    @property
    def _is_observed(self) -> bool:
        return isinstance(self.noise, AirNoise)

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.cell, self.noise, self._samples, self._soak)

    @cached_property
    def measured_mean(self) -> float:
        """The mean of k. A node that never reported counts with the least that its
        deadline allows.
        """
        return statistics.fmean(self._counted)

    @cached_property
    def measured_sd(self) -> float:
        return statistics.stdev(self._counted)

    @property
    def predicted_mean(self) -> float | None:
        return self._prediction.mean

    @property
    def predicted_sd(self) -> float | None:
        return self._prediction.sd

    @property
    def distance(self) -> float | None:
        """The measured mean less the predicted, in standard deviations, or None if there
        is none.
        """
        if self.predicted_mean is None:
            return None
        offset = self.measured_mean - self.predicted_mean
        if not self._tolerance:
            return None if offset else 0.0
        return offset / self._tolerance

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, `error` if it cannot be judged, or `not judged` if it was not to be."""
        if self.model == NO_MODEL:
            return NOT_JUDGED
        if self._lacks_true_reports or self._fault:
            return "fail"
        if self.predicted_mean is None or self._is_mixed_too_soon:
            return "error"
        return "pass" if self.distance is not None and abs(self.distance) <= 1 else "fail"

    @property
    def _is_mixed_too_soon(self) -> bool:
        """Whether the next mix has cut too many counts short for a verdict.

        The mean is then too low, so it can show only that convergence is slow.
        """
        is_slow = (self.distance or 0) > 1
        return self._cut_short > _MOST_CUT_SHORT * len(self._counted) and not is_slow

    def explain(self) -> str:
        """What was expected, what was seen, and which motes stood out."""
        off = "" if self.distance is None else f", {self.distance:+.2f} sd from it"
        bound = "at least " if self.unconverged or self._cut_short else ""
        subject = f"{self.cell}, from the air" if self._is_observed else self.cell
        lines = [
            f"{subject}: {self._headline()}",
            f"  expected: {self._expected()}",
            f"  seen:     {bound}{self.measured_mean:.1f} ± {self.measured_sd:.1f} firings in "
            f"{plural(self.trials, 'trial')}{off}",
        ]
        if self._is_observed or self.verdict == "fail":
            lines += (f"  air:      {line}" for line in self._evidence.figures())
        if self._is_held_to_rule:
            lines += (f"  allowed:  {line}" for line in self._evidence.margins())
        if self.watched_seconds is not None:
            soak = "with no"
            if self._soaked_seconds:
                soak = f"{self._soaked_seconds:.0f} s of that in the"
            lines.append(f"  watched:  for {self.watched_seconds:.0f} s, {soak} soak")
        if not self._evidence.silent:  # which keeps the healthy motes from converging
            lines += (f"  motes:    {line}" for line in self._motes())
        lines += (f"  warning:  {line}" for line in self._warnings)
        return "\n".join([*lines, *(f"  cause:    {line}" for line in self._causes())])

    def _expected(self) -> str:
        if self.model == NO_MODEL:
            return "nothing, as the test only measures"
        if self.predicted_mean is None:
            return f"the {self.model} model has no prediction: {self._prediction.note}"
        source = "measured sd" if self.predicted_sd is None else "sd"
        return (
            f"{self.predicted_mean:.1f} ± {self._tolerance:.1f} firings "
            f"({self.model} model, ± {source})"
        )

    def _causes(self) -> list[str]:
        if self.verdict == "error" and self._is_mixed_too_soon:
            return ["The next mix came before the nodes had converged. Have them wait longer."]
        if self.verdict != "fail":
            return []
        if self.model == OWN_MODEL:
            return list(self._evidence.silence())
        causes = self._evidence.causes()
        if causes or self.model != "reference":
            return causes
        if self._is_observed and self.cell.algorithm == "pco":
            built = f"Check that the image is built for {self.cell.nodes} nodes, as PCO needs W."
            return [f"These trials single out none. {built}"]
        if self._is_observed:
            return ["These trials single out none."]
        return ["These trials do not show it. Run the checks, which are sharper than a cell."]

    @cached_property
    def _warnings(self) -> list[str]:
        if not (self._is_observed and self.model == "reference" and self.predicted_sd):
            return []
        if self._evidence.is_noisier and self.verdict == "pass":
            return [
                f"the timing error is {self.sigma_ms:.2f} ms, not {self.noise.sigma_ms:g}. "
                f"A tighter threshold would fail, so pass noise=Noise(sigma_ms={self.sigma_ms:.2g})"
            ]
        least = self._evidence.least_noise()
        sharp = predict(self.cell, self.model, least)
        if sharp.sd is None or self.predicted_sd <= _BLUNTER * sharp.sd:
            return []
        return [
            f"the stated noise makes this test blunt. The model allows {self.predicted_mean:.1f} "
            f"± {self.predicted_sd:.1f} firings, and would allow {sharp.mean:.1f} ± {sharp.sd:.1f} "
            f"with what was measured: Noise(sigma_ms={least.sigma_ms:g}, misfire={least.misfire:g})"
        ]

    def _headline(self) -> str:
        if silent := self._evidence.silent:
            return f"{names(silent)} fell silent"
        if self._fault:
            return self._fault
        if self.unconverged:
            what = "nodes never converged" if self._is_observed else "reports never came"
            return f"{self.unconverged} of {len(self._counted)} {what}"
        if self._lacks_true_reports:
            return "reports contradict the nodes' own firing logs"
        if self.verdict == "fail":
            slow = self.measured_mean > (self.predicted_mean or 0)
            return f"convergence is {'slower' if slow else 'faster'} than the model allows"
        words = {"pass": "within the model", "error": "cannot be judged"}
        return words.get(self.verdict, "measured, with no verdict")

    def _motes(self) -> list[str]:
        lost: set[int] = set()
        mute: set[int] = set()
        untrue = {}
        by_mote = defaultdict(list)
        for sample in self._samples:
            for mote, k, logged, counted in zip(
                sample.motes, sample.k, sample.k_in_log, sample.counted, strict=True
            ):
                by_mote[mote].append(counted)
                if mote in sample.untrue:
                    untrue[mote] = f"mote {mote} reported k = {k}; its log gives {logged or 'none'}"
                if k is None:
                    if logged is None:
                        lost.add(mote)
                    else:
                        mute.add(mote)
        last = self._samples[-1].deadline
        lines = list(untrue.values())[:3]
        if lost:
            lines.append(f"{names(sorted(lost))} never converged in {last} firings")
        if mute:
            lines.append(f"{names(sorted(mute))} converged, by the firing log, but never reported")
        means = sorted((statistics.fmean(ks), mote) for mote, ks in by_mote.items())
        (low, fastest), (high, slowest) = means[0], means[-1]
        middle = statistics.median(mean for mean, _ in means)
        return lines or [
            f"slowest is mote {slowest} ({high:.1f}), fastest mote {fastest} ({low:.1f}), "
            f"median {middle:.1f}"
        ]

    @cached_property
    def _counted(self) -> list[int]:
        return [k for sample in self._samples for k in sample.counted]

    @cached_property
    def _prediction(self) -> Prediction:
        if self._own_model:
            return Prediction(*self._own_model)
        if self.model not in MODELS:
            return Prediction(None, model=NO_MODEL)
        prediction = predict(self.cell, self.model, self.noise)
        if self.model == "reference" and prediction.mean is not None:
            return replace(prediction, mean=prediction.mean + self._handicap)
        return prediction

    @property
    def _handicap(self) -> float:
        """The firings by which restarts, whose phases are not uniform, shift the model's mean."""
        return sum(sample.handicap or 0 for sample in self._samples) / max(self.trials, 1)

    @property
    def _tolerance(self) -> float:
        """How far the mean may be off. That is the model's sd, so that erratic firmware cannot
        widen it, or the measured sd for `paper`, which has none.
        """
        return self.measured_sd if self.predicted_sd is None else self.predicted_sd


def assert_within_model(result: Result) -> None:
    """Fail unless every node reported and the mean is within one sd of the prediction.

    An observed cell also fails if a node falls silent, or if its moves break the algorithm's rule.
    """
    __tracebackhide__ = True
    if result.verdict == NOT_JUDGED:
        cure = "leave out judge=False, or assert a limit of your own"
        raise InputError(f"{result.cell} has no verdict to assert: {cure}")
    if result.verdict == "error":
        raise NoPrediction(result.explain())
    if result.verdict == "fail":
        raise OutsideModel(result.explain())
