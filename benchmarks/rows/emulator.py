"""A convergence cell on the emulated rack, through the whole harness."""

import json
import os
import pstats
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from rows.common import Line, run_probe, write_testbed

TRIALS = {4: 150, 16: 20, 32: 5, 64: 1}  # a few seconds each
TARGETS = {4: 200, 16: 50}
# A function belongs to the first part whose pattern its file matches.
PARTS = {
    "SPI: the SSP, and the CC2420's registers and FIFOs": "pxa271/ssp|cc2420/(spi|fifo)",
    "The radio's states and the air": "emulator/(cc2420|air)",
    "GPIO, interrupt controller, timer and UART": "emulator/pxa271",
    "Unicorn: the firmware's code, starts, stops and callbacks": "emulator/(cpu|native|bus)",
    "Scheduling the boards": "emulator/",
    "The harness: decoding, trials and the journal": "desync_hil/",
    "Python's built-ins and libraries, for all of these": "",
}


def _run(folder: Path, nodes: int) -> dict[str, float]:
    testbed = write_testbed(folder, [None] * (nodes + 1), emulated=True)
    results = folder / f"results-{nodes}"
    values = {"algorithm": "pco", "nodes": nodes, "alpha": 0.75, "threshold": 0.02, "seed": 1}
    values |= {"trials": TRIALS[nodes], "results": results}
    options = [f"--testbed-{name}={value}" for name, value in values.items()]
    plugins = "-p", "desync_hil", "-p", "timeout"
    figures = run_probe(folder, "test_emulator", *plugins, f"--testbed={testbed}", *options)
    return figures | {"rack": json.loads((results / "results.json").read_text())["rack_seconds"]}


def measure(folder: Path) -> Iterator[Line]:
    for nodes in TRIALS:
        run, target = _run(folder, nodes), TARGETS.get(nodes)
        speed = run["rack"] / run["cpu"]
        yield Line(
            f"{nodes} nodes and a base",
            f"{run['cpu']:.1f} s of CPU, {run['wall']:.1f} s in all",
            f"real time {run['rack']:.0f} s",
            f"{speed:.{int(speed < 10)}f}×",
            f"≥ {target}×" if target else "",
            speed >= target if target else None,
        )


def print_profile(folder: Path) -> None:
    """cProfile's shares of the time for 16 nodes, scaled to a run without it."""
    plain = _run(folder, 16)
    (folder := folder / "profiled").mkdir()
    os.environ["BENCH_PROFILE"] = "1"
    _run(folder, 16)
    seconds: dict[str, float] = dict.fromkeys(PARTS, 0)
    calls: Counter[str] = Counter()
    stats = pstats.Stats(str(folder / "profile")).stats  # type: ignore[attr-defined]
    for (file, _, function), (_, count, own, *_) in stats.items():
        seconds[next(part for part, pattern in PARTS.items() if re.search(pattern, file))] += own
        calls[f"{Path(file).stem}.{function}"] += count
    receptions = 16 * calls["air.transmit"]
    micros = 1e6 * plain["cpu"] / receptions
    print(f"{receptions:,} receptions, of {micros:.0f} µs each.\n")
    print("| Part | Share | µs a reception |\n|---|---|---|")
    for part, spent in sorted(seconds.items(), key=lambda item: -item[1]):
        share = spent / sum(seconds.values())
        print(f"| {part} | {share:.0%} | {share * micros:.1f} |")
