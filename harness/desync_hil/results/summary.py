"""A run judged. The terminal, the report and the trend are all made from this one judgement.

results.json is its dump: the fields of these classes are its keys, so none may be renamed.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from desync_hil.analysis.measurement import Measurement, State
from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import Result
from desync_hil.model import MODELS, Cell, Noise, predict
from desync_hil.rack.events import Step
from desync_hil.results import entries, run_problems
from desync_hil.results.coverage import CoverageSummary
from desync_hil.results.journal import cannot_write
from desync_hil.results.records import FORMAT, PytestOutcome, Status
from desync_hil.results.run import Outcome, Run, Sampled
from desync_hil.results.tests import NOT_REACHED, TestSummary
from desync_hil.results.verdict import Verdict, worst


@dataclass(frozen=True)
class FittedFigures:
    """What was fitted to a cell's fires. A margin is None if its figure is too rough to
    be judged.
    """

    alpha: float | None
    period: float | None
    alpha_margin: float | None
    period_margin: float | None
    sigma_ms: float | None

    @classmethod
    def of(cls, result: Result) -> Self:
        fit = result._evidence.fitted
        return cls(
            alpha=result.alpha,
            period=result.period,
            alpha_margin=fit.alpha.margin if fit.alpha else None,
            period_margin=fit.period.margin if fit.period else None,
            sigma_ms=fit.sigma_ms,
        )


@dataclass(frozen=True)
class Predicted:
    mean: float | None
    sd: float | None
    note: str | None


@dataclass(frozen=True)
class Observed:
    """What a test has asked to have observed. All but the last field are those of Observation."""

    noise: Noise
    fire_type: int | None
    images: tuple[str, ...]
    test: str
    call: int
    mix_type: int | None
    is_judged: bool
    own_model: tuple[float, float] | None
    restarts: bool
    soak: float
    image_names: list[str]


@dataclass(frozen=True)
class CellSummary:
    """One cell of a run, judged. The measured figures are None if no trial was finished."""

    id: str
    algorithm: str
    nodes: int
    alpha: float
    threshold: float
    period: float
    observed: Observed | None
    noise: Noise
    trials: int
    measured_mean: float | None
    measured_sd: float | None
    predicted_mean: float | None
    predicted_sd: float | None
    distance: float | None
    unconverged: int
    watched_seconds: float | None  # None unless it was observed
    fitted: FittedFigures
    verdict: Verdict
    reason: str
    warnings: list[str]
    models: dict[str, Predicted]

    @property
    def cell(self) -> Cell:
        return Cell(self.algorithm, self.nodes, self.alpha, self.threshold, self.period)


@dataclass(frozen=True)
class CheckSummary:
    name: str
    verdict: Verdict
    reason: str
    measurements: list[Measurement]

    @property
    def state(self) -> Verdict | State:
        """The verdict as people are shown it. A check that has tried nothing fails nothing, but is
        not shown as a pass.
        """
        is_untried = self.measurements and not any(each.tried for each in self.measurements)
        if is_untried and self.verdict == Verdict.PASS:
            return State.NOT_TRIED
        return self.verdict


@dataclass(frozen=True)
class NotRun:
    """A cell or check that was left without a verdict, and the trials that it has so far."""

    id: str
    trials: int
    reason: str


@dataclass(frozen=True)
class MoteCounts:
    """What was counted of one mote. In results.json, the counts stand beside `rack` and `id`."""

    rack: str
    id: int
    counts: dict[str, int]


@dataclass(frozen=True)
class Running:
    """How far a run has got while a session is still at work on it."""

    tests_done: int
    #: By the wall clock, at the pace so far. None once the run has outlasted its estimate.
    seconds_left: float | None


@dataclass(frozen=True)
class Summary:
    format: int
    verdict: Verdict
    testbed: str
    emulated: bool
    stand_in: bool
    model: str
    firmware: entries.Firmware | None
    label: str | None
    plan: str
    seed: int
    versions: dict[str, str]
    builds: list[str]
    images: list[entries.FlashedImage]
    started: str
    rack_seconds: float
    wall_seconds: float
    cells: list[CellSummary]
    checks: list[CheckSummary]
    not_run: list[NotRun]
    tests: list[TestSummary]
    exit_status: int | None
    problems: list[run_problems.Problem]
    warnings: list[entries.RunWarning]
    reused: list[entries.Reuse]
    recoveries: int
    quarantined: list[entries.RackEvent]
    voided: int
    events: list[entries.RackEvent]
    motes: list[MoteCounts]
    links: list[entries.RackLink]
    air: list[entries.FoundAir]
    controls: list[entries.Settlement]
    coverage: CoverageSummary | None
    torn_records: int
    running: Running | None = None

    def as_json(self) -> str:
        """The text of results.json."""
        return json.dumps(self, indent=1, allow_nan=False, default=_keys_of) + "\n"


def _keys_of(part: object) -> dict[str, Any]:
    if isinstance(part, Measurement):
        return asdict(part) | {"verdict": part.verdict, "state": part.state}
    if isinstance(part, MoteCounts):
        return {"rack": part.rack, "id": part.id, **part.counts}
    return vars(part)


def write_summary(summary: Summary, folder: Path) -> None:
    path = folder / "results.json"
    unfinished = path.with_suffix(".part")
    try:
        unfinished.write_text(summary.as_json(), "utf-8")
        unfinished.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def summarise(run: Run, model: str | None = None) -> Summary:
    """Judge a whole run. Its cells are judged afresh by `model`, which by default is its own."""
    header = run.header
    model = model or header.model
    cells, checks, not_run = [], [], []
    for subject in run.planned:
        outcome = run.outcomes.get(subject, Outcome(Status.NOT_RUN, NOT_REACHED))
        if outcome.status == Status.NOT_RUN:
            trials = len(run.samples.get(subject, ())) if isinstance(subject, Sampled) else 0
            not_run.append(NotRun(str(subject), trials, outcome.reason))
        elif isinstance(subject, Sampled):
            cells.append(_cell(run, subject, model, outcome))
        else:
            checks.append(_check(run, subject, outcome))
    tests = run.tests.listed()
    problems = list(run_problems.problems(run, any(test.verdict.is_bad for test in tests)))

    verdicts = {check.verdict for check in checks} | {cell.verdict for cell in cells}
    verdicts |= run.tests.verdicts(is_judged_again=model != header.model)
    verdicts |= {problem.verdict for problem in problems}
    verdicts.discard(Verdict.NOT_JUDGED)
    if not_run or not verdicts:
        verdicts.add(Verdict.INCOMPLETE)
    return Summary(
        format=FORMAT,
        verdict=worst(verdicts),
        testbed=run.name,
        emulated=header.emulated,
        stand_in=header.is_stand_in,
        model=model,
        firmware=header.firmware,
        label=header.label,
        plan=header.plan,
        seed=header.seed,
        versions=header.versions,
        builds=sorted(run.builds),
        images=list(run.images.listed),
        started=run.started,
        rack_seconds=round(run.rack_seconds, 3),
        wall_seconds=round(run.wall_seconds, 3),
        cells=cells,
        checks=checks,
        not_run=not_run,
        tests=tests,
        exit_status=run.tests.ending.exit_status if run.tests.ending else None,
        problems=problems,
        warnings=list(run.warnings),
        reused=list(run.reused),
        recoveries=run_problems.recoveries(run),
        quarantined=run.quarantines.standing,
        voided=sum(event.step == Step.VOID for event in run.events),
        events=list(run.events),
        motes=[MoteCounts(rack, id, dict(n)) for (rack, id), n in sorted(run.health.items())],
        links=list(run.links),
        air=list(run.airs),
        controls=list(run.blames.values()),
        coverage=run.coverage.summary(header.number),
        torn_records=run.torn,
    )


def while_running(summary: Summary, run: Run) -> Summary:
    """The summary of a run that goes on, in which what is missing is only still to come."""
    left = run.expected_seconds - run.rack_seconds
    if run.header.budget is not None:
        left = min(left, run.header.budget * len(run.header.testbeds) - run.session_rack_seconds)
    pace = 1.0  # wall seconds for each of rack time
    if run.rack_seconds and (run.header.emulated or run.header.more_testbeds):
        pace = run.wall_seconds / run.rack_seconds
    tests = [test for test in summary.tests if test.outcome != PytestOutcome.NOT_RUN]
    return replace(
        summary,
        running=Running(len(tests), pace * left if left > 0 else None),
        problems=[each for each in summary.problems if each.verdict != Verdict.INCOMPLETE],
    )


def _cell(run: Run, subject: Sampled, model: str, outcome: Outcome) -> CellSummary:
    result = run.result(subject, model)
    if outcome.status == Status.DONE and result.trials:
        verdict, warnings = Verdict(result.verdict), result._warnings
        reason = result.explain() + _unasserted(run, subject, result)
    else:
        verdict, warnings, reason = _verdict_of(outcome), [], outcome.reason
    predictions = {name: predict(result.cell, name, result.noise) for name in MODELS}
    return CellSummary(
        id=str(subject),
        **asdict(result.cell),
        observed=_observed(run, subject),
        noise=result.noise,
        trials=result.trials,
        measured_mean=result.measured_mean if result.trials else None,
        measured_sd=result.measured_sd if result.trials else None,
        predicted_mean=result.predicted_mean,
        predicted_sd=result.predicted_sd,
        distance=result.distance if result.trials else None,
        unconverged=result.unconverged,
        watched_seconds=result.watched_seconds,
        fitted=FittedFigures.of(result),
        verdict=verdict,
        reason=reason,
        warnings=warnings,
        models={name: Predicted(p.mean, p.sd, p.note) for name, p in predictions.items()},
    )


def _verdict_of(outcome: Outcome) -> Verdict:
    """The verdict on work that has ended with nothing that could be judged."""
    return Verdict.FAIL if outcome.status == Status.FAIL else Verdict.ERROR


def _observed(run: Run, subject: Sampled) -> Observed | None:
    if not isinstance(subject, Observation):
        return None
    asked = {key: value for key, value in vars(subject).items() if key != "cell"}
    return Observed(**asked, image_names=run.images.names(subject.test, subject.images))


def _unasserted(run: Run, subject: Sampled, result: Result) -> str:
    """Return a note for a cell that fails the run though its test has passed, and else nothing."""
    if not (isinstance(subject, Observation) and result.verdict == Verdict.FAIL):
        return ""
    if run.tests.outcome(subject.test) != "passed":
        return ""
    return (
        "\n  note:     Its test passed, as it does not call assert_within_model(), but the run is "
        "judged by every cell. For a variant of the algorithm, pass judge=False or a `model`."
    )


def _check(run: Run, name: str, outcome: Outcome) -> CheckSummary:
    measurements = run.measurements.get(name, [])
    if outcome.status != Status.DONE:
        return CheckSummary(name, _verdict_of(outcome), outcome.reason, measurements)
    outside = [each for each in measurements if each.verdict != Verdict.PASS]
    verdict = worst(Verdict(each.verdict) for each in outside)
    return CheckSummary(name, verdict, "\n".join(each.explain() for each in outside), measurements)
