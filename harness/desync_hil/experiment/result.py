"""A cell's samples beside the models, and the verdict."""

import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from desync_hil.errors import NoPrediction, OutsideModel
from desync_hil.experiment.causes import Evidence
from desync_hil.experiment.trial import Sample
from desync_hil.model import Cell, Noise, Prediction, forecast, predict
from desync_hil.model.cell import AirNoise
from desync_hil.model.sequential import ALLOWANCE, FALSE_ALARM, FEWEST_TRIALS, sequential_test
from desync_hil.model.starts import CERTAIN, SUSPICIOUS
from desync_hil.model.stopping import replay_test
from desync_hil.plural import plural
from desync_hil.rack.events import names


@dataclass(frozen=True)
class Result:
    """What `rack.measure` or `rack.observe` found for one cell, from one trial or more."""

    cell: Cell
    model: str
    noise: Noise
    _samples: tuple[Sample, ...] = field(repr=False)

    @property
    def trials(self) -> int:
        return len(self._samples)

    @property
    def reports(self) -> list[dict[int, int | None]]:
        """For each trial, k by mote id; None for a node that never reported."""
        return [dict(zip(sample.motes, sample.k, strict=True)) for sample in self._samples]

    @property
    def unconverged(self) -> int:
        return sum(sample.k.count(None) for sample in self._samples)

    @property
    def _fails_whatever_the_mean(self) -> bool:
        return self._repeats >= CERTAIN or any(None in s.k or s.untrue for s in self._samples)

    @property
    def _is_observed(self) -> bool:
        return isinstance(self.noise, AirNoise)

    @property
    def _repeats(self) -> float:
        """The odds that mixes repeat. Firmware that speaks our protocol has a check for that."""
        return self._evidence.repeats if self._is_observed else 1.0

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.cell, self.noise, self._samples)

    @cached_property
    def measured_mean(self) -> float:
        """A node that never reported counts with the least k that its deadline allows."""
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
        """Measured less predicted, in standard deviations. None if there is no such figure."""
        if self.predicted_mean is None:
            return None
        offset = self.measured_mean - self.predicted_mean
        if not self._tolerance:
            return None if offset else 0.0
        return offset / self._tolerance

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, or `error` where the model predicts nothing."""
        if self._fails_whatever_the_mean:
            return "fail"
        if self.predicted_mean is None:
            return "error"
        return "pass" if self.distance is not None and abs(self.distance) <= 1 else "fail"

    def explain(self) -> str:
        """What was expected, what was seen, and which motes stood out."""
        mean = self.predicted_mean
        if mean is None:
            expected = f"the {self.model} model has no prediction: {self._prediction.note}"
        else:
            source = "measured sd" if self.predicted_sd is None else "sd"
            expected = (
                f"{mean:.1f} ± {self._tolerance:.1f} firings ({self.model} model, ± {source})"
            )
        off = "" if self.distance is None else f", {self.distance:+.2f} sd from it"
        bound = "at least " if self.unconverged else ""
        subject = f"{self.cell}, from the air" if self._is_observed else self.cell
        lines = [
            f"{subject}: {self._headline()}",
            f"  expected: {expected}",
            f"  seen:     {bound}{self.measured_mean:.1f} ± {self.measured_sd:.1f} firings in "
            f"{plural(self.trials, 'trial')}{off}",
        ]
        causes = (self._evidence.causes() or self._no_cause()) if self.verdict == "fail" else []
        if self._is_observed or self.verdict == "fail":
            lines += (f"  air:      {line}" for line in self._evidence.figures())
        lines += (f"  motes:    {line}" for line in self._motes())
        return "\n".join([*lines, *(f"  cause:    {line}" for line in causes)])

    def _no_cause(self) -> list[str]:
        if self._is_observed or self.model != "reference":
            return []
        return ["These trials do not show it. Run the checks, which are sharper than a cell."]

    def _headline(self) -> str:
        if self.unconverged:
            what = "nodes never converged" if self._is_observed else "reports never came"
            return f"{self.unconverged} of {len(self._counted)} {what}"
        if self._repeats >= CERTAIN:
            return "the starting phases are not random"
        if self._fails_whatever_the_mean:
            return "reports contradict the nodes' own firing logs"
        if self.verdict == "fail":
            slow = self.measured_mean > (self.predicted_mean or 0)
            return f"convergence is {'slower' if slow else 'faster'} than the model allows"
        return "within the model" if self.verdict == "pass" else "cannot be judged"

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
                    (lost if logged is None else mute).add(mote)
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
        return predict(self.cell, self.model, self.noise)

    @property
    def _tolerance(self) -> float:
        """The model's sd, so that erratic firmware cannot widen it; `paper` has none."""
        return self.measured_sd if self.predicted_sd is None else self.predicted_sd


def trial_counts(cell: Cell, model: str, noise: Noise, fixed: int | None) -> tuple[float, int]:
    """How many trials a cell is expected to take, and the most that it can."""
    expected = forecast(cell, noise)
    if not fixed and model == "reference":
        test = replay_test(expected) or sequential_test(expected)
        return max(test.expected, 2 if isinstance(noise, AirNoise) else 1), test.most
    count = fixed or max(FEWEST_TRIALS, expected.trials_needed(FALSE_ALARM, margin=1 - ALLOWANCE))
    return count, count


def is_decided(result: Result, fixed: int | None) -> bool:
    """Whether the cell needs no more trials. A missing or untrue report fails it at once."""
    if result._fails_whatever_the_mean:
        return True
    if fixed or result.model != "reference":
        return result.trials >= trial_counts(result.cell, result.model, result.noise, fixed)[1]
    expected, samples = forecast(result.cell, result.noise), result._samples
    # It takes a second mix to see that mixes repeat, and a few more to be sure of it.
    if result._is_observed and (result.trials < 2 or result._repeats >= SUSPICIOUS):
        return result.trials >= sequential_test(expected).most
    # The first trial chooses the test, so that no cell spends its error rate on both.
    if samples[0].start and (test := replay_test(expected)):
        means = [statistics.fmean(sample.counted) for sample in samples]
        return test.decided(means, [sample.start for sample in samples])
    return sequential_test(expected).decided(result.trials, result.measured_mean)


def assert_within_model(result: Result) -> None:
    """Fail unless every node reported and the mean is within one sd of the prediction."""
    __tracebackhide__ = True
    if result.verdict == "error":
        raise NoPrediction(result.explain())
    if result.verdict == "fail":
        raise OutsideModel(result.explain())
