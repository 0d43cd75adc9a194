"""desync-hil advise: the best α, the bandwidth under churn, and the period for a deadline."""

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict

from desync_hil.errors import InputError
from desync_hil.model import ALGORITHMS, MODELS, Cell, Noise, predict
from desync_hil.model.advice import PAPER_ALPHAS, PAPER_KBPS, bandwidth_per_node, meet_deadline
from desync_hil.model.cell import checked
from desync_hil.results import model_cache
from desync_hil.results.journal import Record
from desync_hil.results.text import table
from desync_hil.wire.settings import PERIOD_MAX_US, SLOT_MIN_US

_NUMBERS = {
    "period": (1.0, "S", "in seconds"),
    "churn": (100.0, "S", "seconds between one change of the network and the next"),
    "bandwidth": (PAPER_KBPS, "KBPS", "what the whole channel delivers, in kbit/s"),
    "sigma-ms": (Noise().sigma_ms, "X", "standard deviation of the timing error in ms"),
    "misfire": (Noise().misfire, "P", "chance that nobody hears a firing"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--algorithm", required=True, type=str.lower, choices=ALGORITHMS)
    add("--nodes", required=True, type=int, metavar="W", help="number of nodes, 2 to 64")
    add("--threshold", required=True, type=float, metavar="B", help="as a fraction of the period")
    add("--alpha", metavar="LIST", help="couplings to choose from (default: 0.05, 0.15 ... 0.95)")
    add("--deadline", type=float, metavar="S", help="find the period that converges in this time")
    for name, (default, metavar, text) in _NUMBERS.items():
        text += " (default: %(default)g)"
        add(f"--{name}", type=float, default=default, metavar=metavar, help=text)
    add("--model", choices=MODELS, default=MODELS[0], help="default: %(default)s")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    model_cache.enable()
    noise = Noise(args.sigma_ms, args.misfire)
    for name in ("churn", "bandwidth", "deadline"):
        value = getattr(args, name)
        if value is not None:
            checked(f"--{name}", value, "a finite number above 0", lambda x: x > 0)
    cells = [
        Cell(args.algorithm, args.nodes, alpha, args.threshold, args.period)
        for alpha in _alphas(args.alpha)
    ]
    choices = [_choice(cell, noise, args) for cell in cells]
    settling = [each for each in choices if each["cycles"] is not None]
    timely = [each for each in choices if each["deadline"]]
    if not settling and not timely:
        raise InputError(f"the {args.model} model has no value at any α. {choices[-1]['note']}")
    asked = ("algorithm", "nodes", "threshold", "period", "churn", "bandwidth", "deadline", "model")
    advice = {name: getattr(args, name) for name in asked} | asdict(noise)
    advice |= {
        "best": min(reversed(settling), key=lambda each: each["cycles"], default=None),
        "best_for_deadline": max(timely, key=lambda each: each["deadline"]["period"], default=None),
        "choices": choices,
    }
    print(json.dumps(advice, indent=2, allow_nan=False) if args.json else "\n".join(_lines(advice)))
    return 0


def _alphas(text: str | None) -> list[float]:
    try:
        return sorted(PAPER_ALPHAS if text is None else set(map(float, text.split(","))))
    except ValueError:
        raise InputError(f"--alpha takes numbers such as 0.25,0.75, not {text!r}") from None


def _choice(cell: Cell, noise: Noise, args: argparse.Namespace) -> Record:
    expected = predict(cell, args.model, noise)
    cycles, timing = expected.mean, None
    if args.deadline is not None:
        on_motes = cell.nodes * SLOT_MIN_US / 1e6, PERIOD_MAX_US / 1e6
        timing = meet_deadline(cell, args.deadline, args.model, noise, on_motes)
    return {
        "alpha": cell.alpha,
        "cycles": cycles,
        "sd": expected.sd,
        "kbps": cycles and bandwidth_per_node(cell, cycles, args.churn, args.bandwidth),
        "deadline": timing and timing._asdict() | {"seconds": timing.seconds},
        "note": expected.note,
    }


def _lines(advice: Record) -> Iterator[str]:
    best, timely, deadline = advice["best"], advice["best_for_deadline"], advice["deadline"]
    yield (
        f"{advice['algorithm'].upper()}, W = {advice['nodes']}, b = {advice['threshold']:g}, "
        f"T = {advice['period']:g} s, {advice['model']} model"
    )
    if best:
        yield (
            f"best α: {best['alpha']:g}, with {best['cycles']:.1f} cycles to converge and "
            f"{best['kbps']:.2f} kbit/s a node if nodes join or leave every {advice['churn']:g} s"
        )
    if timely:
        yield (
            f"to converge in {deadline:g} s on average: a period of at most "
            f"{timely['deadline']['period']:g} s, with α = {timely['alpha']:g}"
        )
    elif deadline:
        yield f"no period converges in {deadline:g} s: allow longer, or raise the threshold"
    rows = [["α", "cycles", "kbit/s", "period for deadline", "cycles then"]]
    for each in advice["choices"]:
        timing = each["deadline"] or {}
        values = each["cycles"], each["kbps"], timing.get("period"), timing.get("cycles")
        shown = zip(values, (".1f", ".2f", "g", ".1f"), strict=True)
        rows.append([f"{each['alpha']:g}", *("-" if v is None else f"{v:{f}}" for v, f in shown)])
    columns = 5 if deadline else 3
    yield ""
    yield from table([row[:columns] for row in rows], ">" * columns)
    if best and best["note"]:
        yield f"\n{best['note']}."
