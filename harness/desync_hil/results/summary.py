"""A run judged: the contents of results.json."""

import json
from dataclasses import asdict
from pathlib import Path

from desync_hil.experiment.result import Result
from desync_hil.model import Cell, predict
from desync_hil.results.journal import FORMAT, Record, cannot_write
from desync_hil.results.run import Run, Subject

_NOT_REACHED = {"status": "not run", "reason": "the run ended before it"}

_EVENT = ("rack", "mote", "step", "detail")


def summarise(run: Run, model: str | None = None) -> Record:
    """`model` judges the cells afresh; by default it is the run's own."""
    model = model or run.header["model"]
    cells, checks, not_run = [], [], []
    for subject in run.planned:
        outcome = run.outcomes.get(subject, _NOT_REACHED)
        if outcome["status"] == "not run":
            not_run.append(_not_run(run, subject, outcome))
        elif isinstance(subject, Cell):
            cells.append(_cell(run, subject, model, outcome))
        else:
            checks.append(_check(run, subject, outcome))
    verdicts = {entry["verdict"] for entry in (*checks, *cells)}
    worst = next((verdict for verdict in ("fail", "error") if verdict in verdicts), None)
    return {
        "format": FORMAT,
        "verdict": worst or ("incomplete" if not_run or not verdicts else "pass"),
        "testbed": run.name,
        "emulated": run.header["emulated"],
        "model": model,
        **{key: run.header[key] for key in ("plan", "seed", "firmware", "versions")},
        "builds": sorted(run.builds),
        "started": run.started,
        "rack_seconds": round(run.rack_seconds, 3),
        "wall_seconds": round(run.wall_seconds, 3),
        "cells": cells,
        "checks": checks,
        "not_run": not_run,
        "voided": sum(event["step"] == "void" for event in run.events),
        "events": [{key: event[key] for key in _EVENT} for event in run.events],
        "motes": [{"rack": rack, "id": id, **n} for (rack, id), n in sorted(run.health.items())],
        "links": run.links,
        "torn_records": run.torn,
    }


def write_summary(summary: Record, folder: Path) -> None:
    path = folder / "results.json"
    unfinished = path.with_suffix(".part")
    try:
        unfinished.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", "utf-8")
        unfinished.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def _cell(run: Run, cell: Cell, model: str, outcome: Record) -> Record:
    samples = tuple(run.samples.get(cell, ()))
    result = Result(cell, model, run.noise, samples) if samples else None
    models = {name: predict(cell, name, run.noise) for name in ("reference", "paper")}
    judged = result if outcome["status"] == "done" else None
    return {
        "id": str(cell),
        **asdict(cell),
        "trials": len(samples),
        "measured_mean": result and result.measured_mean,
        "measured_sd": result and result.measured_sd,
        "predicted_mean": models[model].mean,
        "predicted_sd": models[model].sd,
        "distance": result and result.distance,
        "unconverged": result.unconverged if result else 0,
        "verdict": judged.verdict if judged else outcome["status"],
        "reason": judged.explain() if judged else outcome["reason"],
        "models": {n: {"mean": p.mean, "sd": p.sd, "note": p.note} for n, p in models.items()},
    }


def _check(run: Run, name: str, outcome: Record) -> Record:
    measurements = run.measurements.get(name, [])
    outside = [each for each in measurements if each.verdict != "pass"]
    verdict, reason = outcome["status"], outcome["reason"]
    if verdict == "done":
        verdicts = {each.verdict for each in outside}
        verdict = "fail" if "fail" in verdicts else "error" if verdicts else "pass"
        reason = "\n".join(each.explain() for each in outside)
    listed = [{**asdict(each), "verdict": each.verdict} for each in measurements]
    return {"name": name, "verdict": verdict, "reason": reason, "measurements": listed}


def _not_run(run: Run, subject: Subject, outcome: Record) -> Record:
    trials = len(run.samples.get(subject, ())) if isinstance(subject, Cell) else 0
    return {"id": str(subject), "trials": trials, "reason": outcome["reason"]}
