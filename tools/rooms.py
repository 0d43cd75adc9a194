"""Run the default plan on opaque racks of 16 nodes with no spare, in rooms like those of labs.

    steady   a clear channel with weak links, of which one at least loses over 10%
    fading   the same, with fades of 30 s or with a link that goes bad in mid-run
    example  the example's firmware, judged from the air on 8 nodes, in those fading rooms
    wifi     a channel under heavy Wi-Fi, after `doctor`
    faults   seeded faults, in a room with a link of 30%
    ring     how far keeping such a link off the ring moves a cell's mean, and a wrong α's

Every second run tests the firmware of the first release in place of the shipped one. A run that
ends in an error gets a second try, as `desync-hil nightly` gives it.
"""

import argparse
import math
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import permutations
from pathlib import Path
from statistics import fmean
from typing import Any

from campaign import ORDINARY, ROOT, Room, run_suite, write_testbed
from desync_hil.checks import CHECKS
from desync_hil.cli.output import guarded
from desync_hil.rack.firmware import build
from own_firmware import build_example
from seeded_faults import FAULTS, build_changed, catchers, try_fault

FIRST_RELEASE = "318ef44"
MOTES = range(17)
_NIGHT_SECONDS = 9000
_FADE_SECONDS, _FADING_SHARE = 30, 0.001  # of the time, on each pair of motes
_EXAMPLE_TESTS = """
import pytest
from desync_hil import Cell, assert_within_model

@pytest.mark.parametrize("threshold", [0.001, 0.02])
def test_cell(rack, threshold):
    rack.flash("main.exe", nodes=8)
    cell = Cell("desync", 8, 0.75, threshold)
    assert_within_model(rack.observe(cell, fire_type=9, mix=lambda: rack.broadcast(10)))
"""


def link(sender: int, receiver: int, loss: float) -> dict[str, float]:
    return {"from": sender, "to": receiver, "loss": round(loss, 3)}


WITH_WEAK_LINK = ORDINARY | {"links": [link(2, 3, 0.3)]}

# Faults of every check that a physical rack can run, and two that look like a bad room.
VISIBLE_FAULTS = [
    "crc-not-checked",
    "channel-not-checked",
    "mix-keeps-what-was-heard",
    "power-ignored",
    "trim-ignored",
    "mix-not-safe-to-repeat",
    "first-firing-in-half-a-period",
    "latency-without-the-radio",
    "wider-back-off",
    "alpha-10-percent-low",
    "wrong-neighbour",
    "listening-interval-for-one-node-more",
    "k-off-by-one",
    "never-reports",
    "alpha-clipped",
    "join-loses-a-move",
    "bad-fcs-acted-on",
    "midpoint-overflows-at-the-wrap",
    "join-keeps-the-old-size",
    "mix-for-running-trial-ignored",
    "one-received-frame-in-30-dropped",
    "one-fire-in-15-deferred",
]


def steady_room(rng: random.Random) -> Room:
    """The levels are those of the measured rooms in docs/background/evidence.md."""
    losses = {ends: 0.02 * 25 ** rng.random() for ends in _some_links(rng, 0.005)}
    sender, receiver = rng.sample(MOTES, 2)
    losses[sender, receiver] = 0.1 * 5 ** rng.random()
    if rng.random() < 0.5:
        losses[receiver, sender] = 0.02 * 25 ** rng.random()
    return {
        "frame_loss": round(rng.uniform(0, 0.002), 5),
        "link_loss": round(rng.uniform(0, 0.0013), 5),
        "links": [link(*ends, loss) for ends, loss in losses.items()],
        "rssi_dbm": rng.choice(([-59, -37], [-72, -42])),
        "busy": 0.001,
    }


def _some_links(rng: random.Random, share: float) -> list[tuple[int, ...]]:
    return [ends for ends in permutations(MOTES, 2) if rng.random() < share]


def fading_room(rng: random.Random) -> Room:
    room, incidents = steady_room(rng), []
    if rng.random() < 0.5:
        bad_link = link(*rng.sample(MOTES, 2), rng.uniform(0.05, 0.5))
        return room | {"incidents": [{"at": round(rng.uniform(300, 4500)), "links": [bad_link]}]}
    rate = math.comb(len(MOTES), 2) * _FADING_SHARE / _FADE_SECONDS
    at = rng.expovariate(rate)
    while at < _NIGHT_SECONDS:
        one, other = rng.sample(MOTES, 2)
        both_ways = [link(one, other, 1), link(other, one, 1)]
        incidents.append({"at": round(at), "lasts": _FADE_SECONDS, "links": both_ways})
        at += rng.expovariate(rate)
    return room | {"incidents": incidents}


def wifi_room(rng: random.Random) -> Room:
    links = [link(*ends, 0.02 * 5 ** rng.random()) for ends in _some_links(rng, 1 / 3)]
    return ORDINARY | {
        "link_loss": round(rng.uniform(0.01, 0.02), 4),
        "links": links,
        "busy": 0.046,
    }


ROOMS = {"steady": steady_room, "fading": fading_room, "example": fading_room, "wifi": wifi_room}


def first_release() -> Path:
    command = ["git", "-C", str(ROOT), "archive", FIRST_RELEASE, "firmware"]
    folder = ROOT / "build" / FIRST_RELEASE
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(command), check=True)
    return build(folder / "firmware", folder)


def run_night(kind: str, old_image: Path, seed: int) -> tuple[str, float]:
    """Print an account of the night. Return the verdict of each try, and the hours of rack time."""
    options = [f"--testbed-seed={seed}", "--testbed-resume"]
    if seed % 2 == 0:
        options.append(f"--testbed-firmware={old_image}")
    lines, verdicts, tests = [], [], None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        testbed = write_testbed(folder / "room.yaml", ROOMS[kind](random.Random(f"{kind} {seed}")))
        if kind == "example":
            build_example(folder / "main.exe", ALPHA_PERCENT=75)
            (tests := folder / "test_example.py").write_text(_EXAMPLE_TESTS)
        if kind == "wifi":
            command = [sys.executable, "-m", "desync_hil", "doctor", str(testbed)]
            said = subprocess.run(command, capture_output=True, text=True, check=False).stdout
            lines += [line for line in said.splitlines() if "radio:" in line]
        for _ in range(1 if kind in ("steady", "wifi") else 2):
            summary = run_suite(*options, testbed=str(testbed), tests=tests, folder=folder)
            verdicts.append(summary["verdict"])
            for each in (*summary["checks"], *summary["cells"], *summary["problems"]):
                if each["verdict"] != "pass":
                    lines.append(f"{each.get('name', '')} {' '.join(each['reason'].split())[:400]}")
            if summary["verdict"] != "error":
                break
    outcome, hours = ", then ".join(verdicts), summary["rack_seconds"] / 3600
    print(f"{kind} {seed}: {outcome}, {hours:.2f} h", *lines, sep="\n      ", flush=True)
    return outcome, hours


def try_faults(names: list[str], seed: int, jobs: int) -> bool:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(jobs) as pool:
        testbed = write_testbed(Path(folder, "room.yaml"), WITH_WEAK_LINK)

        def try_up_to_its_check(name: str) -> tuple[bool, str]:
            checks = list(CHECKS)
            last = max(map(checks.index, catchers(name)))
            chosen = " or ".join(f"test_check[{check}]" for check in checks[: last + 1])
            return try_fault(name, f"-k={chosen}", f"--testbed={testbed}", f"--testbed-seed={seed}")

        caught = 0
        for is_named, account in pool.map(try_up_to_its_check, names):
            caught += is_named
            print(account, flush=True)
    print(f"{caught} of {len(names)} faults fail, with the cause named first")
    return caught == len(names)


def try_ring(seed: int) -> None:
    def cells(room: Room, nodes: int, *options: str) -> list[dict[str, Any]]:
        with tempfile.TemporaryDirectory() as folder:
            testbed = str(write_testbed(Path(folder, "room.yaml"), room, nodes))
            options += "-k=test_convergence", f"--testbed-nodes={nodes}", f"--testbed-seed={seed}"
            found: list[dict[str, Any]] = run_suite(*options, testbed=testbed)["cells"]
        return found

    many = "--testbed-alpha=0.35", "--testbed-threshold=0.02", "--testbed-trials=300"
    both = cells(ORDINARY, 8, *many), cells(WITH_WEAK_LINK, 8, *many)
    for plain, apart in zip(*both, strict=True):
        lean = (apart["measured_mean"] - plain["measured_mean"]) / plain["predicted_sd"]
        print(f"{plain['id']}: the mean moves by {lean:+.2f} sd", flush=True)
    name, old, new = FAULTS["alpha-10-percent-low"]["change"]
    for tenths in (7, 13):
        image = build_changed([name, old, new.replace("* 9 / 10", f"* {tenths} / 10")])
        options = f"--testbed-firmware={image}", "--testbed-algorithm=desync"
        for cell in cells(WITH_WEAK_LINK, 16, *options):
            print(f"α × {tenths / 10}, {cell['id']}: {cell['verdict']}, {cell['distance']:+.2f} sd")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=(*ROOMS, "faults", "ring"))
    parser.add_argument("names", nargs="*", metavar="FAULT", help="only these faults")
    parser.add_argument("--count", type=int, default=20, help="how many seeds")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in FAULTS]:
        parser.error(f"there is no {unknown[0]!r}; choose from {', '.join(FAULTS)}")
    if args.what == "faults":
        return not try_faults(args.names or VISIBLE_FAULTS, args.first_seed, args.jobs)
    if args.what == "ring":
        try_ring(args.first_seed)
        return 0
    seeds = range(args.first_seed, args.first_seed + args.count)
    with ThreadPoolExecutor(args.jobs) as pool:
        results = list(pool.map(partial(run_night, args.what, first_release()), seeds))
    outcomes = Counter(outcome for outcome, _ in results)
    print(f"{dict(outcomes)}, in {fmean(hours for _, hours in results):.2f} h on average")
    return any("fail" in outcome for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(guarded(main))
