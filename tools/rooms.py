"""Run the default plan on opaque racks of 16 nodes, in rooms like those of real labs.

Runs take turns: every second one is calibrated first, and every second pair tests the firmware of
the first release in place of the shipped one.
"""

import argparse
import io
import os
import random
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from campaign import ROOT, run_suite
from desync_hil.cli.output import guarded
from desync_hil.rack.firmware import build
from seeded_faults import FAULTS, try_fault

Room = dict[str, Any]  # the `emulator` section of a testbed file

FIRST_RELEASE = "318ef44"
MOTES = range(17)
ORDINARY: Room = {"frame_loss": 0.004, "link_loss": 0.0003, "rssi_dbm": [-70, -40], "busy": 0.001}


def link(sender: int, receiver: int, loss: float) -> dict[str, float]:
    return {"from": sender, "to": receiver, "loss": loss}


ROOMS: dict[str, Room] = {
    "each-receiver": {"link_loss": 0.004},
    "two-weak-links": {"links": [link(2, 3, 0.05), link(4, 1, 0.02)]},
    "weak-link-to-base": {"links": [link(3, 0, 0.05)]},
    "one-deaf-mote": {"links": [link(id, 2, 0.02) for id in MOTES if id != 2]},
    "busy": {"busy": 0.02},
    "neighbour": {"neighbour_rate": 8},
    "worse-at-night": {"frame_loss": 0, "link_loss": 0.003},
}
BY_DAY = {"worse-at-night": {"frame_loss": 0, "link_loss": 0.0001}}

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


class Night(NamedTuple):
    name: str
    number: int  # its seed, which also says whether it is calibrated and which image it tests
    room: Room
    by_day: Room  # in which it is calibrated


def named_nights(names: list[str], seeds: range) -> Iterator[Night]:
    for name in names or ROOMS:
        room = ORDINARY | ROOMS[name]
        yield from (Night(name, seed, room, room | BY_DAY.get(name, {})) for seed in seeds)


def random_night(seed: int) -> Night:
    """The levels are those of the measured rooms in docs/background/evidence.md."""
    rng = random.Random(f"room {seed}")
    is_under_wifi = rng.random() < 0.25
    weak_share = rng.uniform(0, 1 / 3) if is_under_wifi else 0.005
    most_loss = 0.1 if is_under_wifi else 0.5
    room = {
        "frame_loss": rng.uniform(0, 0.002),
        "link_loss": rng.uniform(0, 0.02 if is_under_wifi else 0.0013),
        "links": [
            link(*ends, 0.02 * (most_loss / 0.02) ** rng.random())
            for ends in permutations(MOTES, 2)
            if rng.random() < weak_share
        ],
        "rssi_dbm": rng.choice(([-59, -37], [-72, -42])),
        "busy": rng.choice((0.024, 0.046) if is_under_wifi else (0.001, 0.001, 0.024)),
        "neighbour_rate": rng.choice((0, 0, 4, 8)),
    }
    name = "under-wifi" if is_under_wifi else "clear-channel"
    if rng.random() < 0.25:
        sender, receiver = rng.sample(MOTES, 2)
        at, bad_link = round(rng.uniform(300, 4500)), link(sender, receiver, rng.uniform(0.05, 0.5))
        incidents = [{"at": at, "links": [bad_link]}]
        return Night(f"{name}, goes bad", seed, room | {"incidents": incidents}, room)
    return Night(name, seed, room, room)


def write_testbed(path: Path, room: Room, noise: Any = None) -> Path:
    motes = [{"id": 0, "role": "base"}, *({"id": id} for id in MOTES[1:])]
    emulator = {**room, "opaque": True}
    path.write_text(
        yaml.safe_dump({"emulated": True, "emulator": emulator, "noise": noise, "motes": motes})
    )
    return path


def calibrated_noise(testbed: Path) -> Any:
    """None if calibration itself gives up in this room."""
    command = [sys.executable, "-m", "desync_hil", "calibrate", str(testbed), "--rounds=1"]
    lines = subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
    return next((yaml.safe_load(each)["noise"] for each in lines if each[:6] == "noise:"), None)


def first_release() -> Path:
    command = ["git", "-C", str(ROOT), "archive", FIRST_RELEASE, "firmware"]
    folder = ROOT / "build" / FIRST_RELEASE
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder, filter="data")
    return build(folder / "firmware", folder)


def run_night(old_image: Path, night: Night) -> tuple[str, float]:
    """Prints an account of it. Returns the verdict, and the hours of rack time."""
    options = [f"--testbed-seed={night.number}"]
    if is_old := night.number // 2 % 2 == 1:
        options.append(f"--testbed-firmware={old_image}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "room.yaml")
        noise = calibrated_noise(write_testbed(path, night.by_day)) if night.number % 2 else None
        summary = run_suite(*options, testbed=str(write_testbed(path, night.room, noise)))
    hours = summary["rack_seconds"] / 3600
    lines = [
        f"{summary['verdict']:5} {night.name}, seed {night.number}: {hours:.2f} h, "
        f"{FIRST_RELEASE if is_old else 'shipped'}, {'calibrated' if noise else 'uncalibrated'}, "
        f"{sum(event['step'] == 'flash' for event in summary['events'])} flashes"
    ]
    for each in (*summary["checks"], *summary["cells"]):
        if each["verdict"] != "pass":
            lines.append(f"      {each.get('name', '')} {' '.join(each['reason'].split())[:400]}")
    print("\n".join(lines), flush=True)
    return summary["verdict"], hours


def try_faults(names: list[str], seed: int, jobs: int) -> bool:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(jobs) as pool:
        testbed = write_testbed(Path(folder, "room.yaml"), ORDINARY)
        options = "-x", "-k=test_check", f"--testbed={testbed}", f"--testbed-seed={seed}"
        caught = 0
        for is_named, account in pool.map(lambda name: try_fault(name, *options), names):
            caught += is_named
            print(account, flush=True)
    print(f"{caught} of {len(names)} faults fail, with the cause named first")
    return caught == len(names)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("named", "random", "faults"))
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these rooms or faults")
    parser.add_argument("--count", type=int, default=10, help="how many seeds")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    known = FAULTS if args.what == "faults" else ROOMS
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"there is no {unknown[0]!r}; choose from {', '.join(known)}")
    if args.what == "faults":
        return not try_faults(args.names or VISIBLE_FAULTS, args.first_seed, args.jobs)
    seeds = range(args.first_seed, args.first_seed + args.count)
    nights = (
        [*named_nights(args.names, seeds)] if args.what == "named" else [*map(random_night, seeds)]
    )
    with ThreadPoolExecutor(args.jobs) as pool:
        results = list(pool.map(partial(run_night, first_release()), nights))
    for name in dict.fromkeys(night.name for night in nights):
        own = [each for night, each in zip(nights, results, strict=True) if night.name == name]
        verdicts = Counter(verdict for verdict, _ in own)
        print(f"{name}: {dict(verdicts)}, at most {max(hours for _, hours in own):.2f} h")
    return any(verdict == "fail" for verdict, _ in results)


if __name__ == "__main__":
    sys.exit(guarded(main))
