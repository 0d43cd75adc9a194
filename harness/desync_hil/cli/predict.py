"""desync-hil predict: what the models expect of one cell."""

import argparse
import json
import textwrap
from dataclasses import asdict

from desync_hil.model import ALGORITHMS, MODELS, Cell, Noise, Prediction, earlier_estimate, predict
from desync_hil.results import model_cache


def add_arguments(parser: argparse.ArgumentParser) -> None:
    noise = Noise()
    add = parser.add_argument
    add("--algorithm", required=True, type=str.lower, choices=ALGORITHMS)
    add("--nodes", required=True, type=int, metavar="W", help="number of nodes, 2 to 64")
    add("--alpha", required=True, type=float, metavar="A", help="coupling, between 0 and 1")
    add(
        "--threshold",
        required=True,
        type=float,
        metavar="B",
        help="largest error of a good firing as a fraction of the period, between 0 and 0.5",
    )
    add("--model", choices=MODELS, default=MODELS[0], help="default: %(default)s")
    add("--period", type=float, default=1.0, metavar="S", help="in seconds (default: 1)")
    add(
        "--sigma-ms",
        type=float,
        default=noise.sigma_ms,
        metavar="X",
        help="standard deviation of the timing error in ms (default: %(default)s)",
    )
    add(
        "--misfire",
        type=float,
        default=noise.misfire,
        metavar="P",
        help="chance that nobody hears a firing (default: %(default)s)",
    )
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    model_cache.enable()
    cell = Cell(args.algorithm, args.nodes, args.alpha, args.threshold, args.period)
    noise = Noise(args.sigma_ms, args.misfire)
    chosen = predict(cell, args.model, noise)
    if args.model == "paper":
        # The simulation can take many seconds, and the closed form takes none.
        other = Prediction(
            None, note="Not simulated; ask with --model reference", model="reference"
        )
    else:
        other = predict(cell, "paper", noise)
    earlier = earlier_estimate(cell)
    if args.json:
        report = asdict(chosen) | asdict(cell) | asdict(noise)
        report |= {"other": asdict(other), "earlier": asdict(earlier)}
        print(json.dumps(report, indent=2, allow_nan=False))
    else:
        print(f"{cell}: firings until a node converges")
        print(f"(timing error {noise.sigma_ms:g} ms, misfire rate {noise.misfire:g})")
        for prediction in (chosen, other, earlier):
            print(_describe(prediction))
    return 0


def _describe(prediction: Prediction) -> str:
    if prediction.mean is None:
        value = "no value"
    elif prediction.sd is None:
        value = f"{prediction.mean:.6g}"
    else:
        value = f"mean {prediction.mean:.2f}, sd {prediction.sd:.2f}"
    lines = [f"  {prediction.model:<10} {value}"]
    if prediction.note:
        lines += [" " * 13 + line for line in textwrap.wrap(f"{prediction.note}.", 66)]
    return "\n".join(lines)
