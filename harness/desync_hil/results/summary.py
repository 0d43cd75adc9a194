"""A run judged: the contents of results.json."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from desync_hil.experiment.observation import Observation
from desync_hil.experiment.result import NOT_JUDGED, Result
from desync_hil.model import predict
from desync_hil.rack.events import Step
from desync_hil.results import run_problems
from desync_hil.results.entries import Stored
from desync_hil.results.journal import Record, cannot_write
from desync_hil.results.records import FORMAT, Status
from desync_hil.results.run import Outcome, Run, Sampled, Subject
from desync_hil.results.tests import NOT_REACHED

_NOT_REACHED = Outcome(Status.NOT_RUN, NOT_REACHED)

_WORST_FIRST = ("fail", "error", "incomplete", "pass")


def summarise(run: Run, model: str | None = None) -> Record:
    """`model` judges the cells afresh; by default it is the run's own."""
    model = model or run.header.model
    cells, checks, not_run = [], [], []
    for subject in run.planned:
        outcome = run.outcomes.get(subject, _NOT_REACHED)
        if outcome.status == Status.NOT_RUN:
            not_run.append(_not_run(run, subject, outcome))
        elif isinstance(subject, Sampled):
            cells.append(_cell(run, subject, model, outcome))
        else:
            checks.append(_check(run, subject, outcome))
    tests = run.tests.listed()
    verdicts = {entry["verdict"] for entry in (*checks, *cells)} - {NOT_JUDGED}
    verdicts |= run.tests.verdicts(is_judged_again=model != run.header.model)
    problems = list(run_problems.problems(run, _has_trouble(tests)))
    verdicts |= {problem["verdict"] for problem in problems}
    if not_run or not verdicts:
        verdicts.add("incomplete")
    return {
        "format": FORMAT,
        "verdict": next(each for each in _WORST_FIRST if each in verdicts),
        "testbed": run.name,
        "emulated": run.header.emulated,
        "stand_in": run.header.is_stand_in,
        "model": model,
        **run.header.model_dump(include={"plan", "seed", "firmware", "versions"}),
        "builds": sorted(run.builds),
        "images": _data(run.images.listed),
        "started": run.started,
        "rack_seconds": round(run.rack_seconds, 3),
        "wall_seconds": round(run.wall_seconds, 3),
        "cells": cells,
        "checks": checks,
        "not_run": not_run,
        "tests": tests,
        "exit_status": run.tests.ending and run.tests.ending.exit_status,
        "problems": problems,
        "warnings": _data(run.warnings),
        "reused": _data(run.reused),
        "recoveries": run_problems.recoveries(run),
        "voided": sum(event.step == Step.VOID for event in run.events),
        "events": _data(run.events),
        "motes": [{"rack": rack, "id": id, **n} for (rack, id), n in sorted(run.health.items())],
        "links": _data(run.links),
        "air": _data(run.airs),
        "controls": _data(run.blames.values()),
        "coverage": run.coverage.summary(run.header.number),
        "torn_records": run.torn,
    }


def _data(entries: Iterable[Stored]) -> list[Record]:
    return [json.loads(json.dumps(entry.model_dump())) for entry in entries]


def _has_trouble(tests: list[Record]) -> bool:
    return any(test["outcome"] in ("failed", "error") for test in tests)


def write_summary(summary: Record, folder: Path) -> None:
    path = folder / "results.json"
    unfinished = path.with_suffix(".part")
    try:
        unfinished.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", "utf-8")
        unfinished.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def _cell(run: Run, subject: Sampled, model: str, outcome: Outcome) -> Record:
    so_far = run.result(subject, model)
    cell, result = so_far.cell, so_far if so_far.trials else None
    models = {name: predict(cell, name, so_far.noise) for name in ("reference", "paper")}
    judged = result if outcome.status == Status.DONE else None
    return {
        "id": str(subject),
        **asdict(cell),
        "observed": _observed(run, subject) if isinstance(subject, Observation) else None,
        "noise": asdict(so_far.noise),
        "trials": so_far.trials,
        "measured_mean": result and result.measured_mean,
        "measured_sd": result and result.measured_sd,
        "predicted_mean": so_far.predicted_mean,
        "predicted_sd": so_far.predicted_sd,
        "distance": result and result.distance,
        "unconverged": result.unconverged if result else 0,
        "fitted": _fitted(so_far),
        "verdict": judged.verdict if judged else outcome.status.value,
        "reason": judged.explain() + _unasserted(run, subject, judged)
        if judged
        else outcome.reason,
        "warnings": judged._warnings if judged else [],
        "models": {n: {"mean": p.mean, "sd": p.sd, "note": p.note} for n, p in models.items()},
    }


def _observed(run: Run, subject: Observation) -> Record:
    asked = {key: value for key, value in asdict(subject).items() if key != "cell"}
    return asked | {"image_names": run.images.names(subject.test, subject.images)}


def _fitted(result: Result) -> Record:
    fit = result._evidence.fitted
    figures = {"alpha": fit.alpha, "period": fit.period}
    return {
        **{name: figure and figure.value for name, figure in figures.items()},
        **{f"{name}_margin": figure and figure.margin for name, figure in figures.items()},
        "sigma_ms": fit.sigma_ms,
    }


def _unasserted(run: Run, subject: Sampled, result: Result) -> str:
    """Says why the run fails, though the test has passed."""
    if not (isinstance(subject, Observation) and result.verdict == "fail"):
        return ""
    if run.tests.outcome(subject.test) != "passed":
        return ""
    return (
        "\n  note:     Its test passed, as it does not call assert_within_model(), but the run is "
        "judged by every cell. For a variant of the algorithm, pass judge=False or a `model`."
    )


def _check(run: Run, name: str, outcome: Outcome) -> Record:
    measurements = run.measurements.get(name, [])
    outside = [each for each in measurements if each.verdict != "pass"]
    verdict, reason = outcome.status.value, outcome.reason
    if verdict == "done":
        verdict = min((each.verdict for each in outside), key=_WORST_FIRST.index, default="pass")
        reason = "\n".join(each.explain() for each in outside)
    listed = [
        {
            **asdict(each),
            "requirements": list(each.requirements),
            "verdict": each.verdict,
            "state": each.state.value,
        }
        for each in measurements
    ]
    return {"name": name, "verdict": verdict, "reason": reason, "measurements": listed}


def _not_run(run: Run, subject: Subject, outcome: Outcome) -> Record:
    trials = len(run.samples.get(subject, ())) if isinstance(subject, Sampled) else 0
    return {"id": str(subject), "trials": trials, "reason": outcome.reason}
