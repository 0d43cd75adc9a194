"""How the example's firmware fares from the air, as it is and with changes.

    python tools/own_firmware.py [--seeds 40] [--fault-seeds 10]
    python tools/own_firmware.py --builds FILE [--soak 1400] [--rack virtual] [--only NAME ...]

The first form observes each build of fixtures/example-faults.yaml in eight cells, with two values
each of α, W and b. The second observes each build of FILE in one cell, with a soak, on `virtual`
and in an ordinary room. fixtures/example-builds.yaml is such a file, and describes the format.

The script ends with status 1 if a correct build does not pass, a wrong one does not fail, or a
wrong cause is named.
"""

import argparse
import re
import runpy
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from campaign import ORDINARY, ROOT, run_suite, write_testbed

Build = dict[str, Any]

FAULTS = yaml.safe_load((ROOT / "fixtures" / "example-faults.yaml").read_text("utf-8"))
BUILDS = ROOT / "fixtures" / "example-builds.yaml"
_KEYS = {"old", "new", "changes", "cause", "correct", "algorithm", "period", "noise", "mix"}
_TESTS = """
import pytest
from desync_hil import Cell, Noise, assert_within_model

CASES = {cases!r}

@pytest.mark.parametrize("number", range(len(CASES)))
def test_build(rack, number):
    image, cell, sigma_ms, mix, soak = CASES[number]
    rack.flash(image, nodes=cell[1])
    mix = mix or (lambda: rack.broadcast(10))
    noise = Noise(sigma_ms) if sigma_ms else None
    assert_within_model(rack.observe(Cell(*cell), fire_type=9, mix=mix, noise=noise, soak=soak))
"""


class Case(NamedTuple):
    """One build in one cell."""

    name: str
    build: Build
    image: Path
    nodes: int
    percent: int
    threshold: float

    def arguments(self, soak: float) -> tuple[object, ...]:
        algorithm, period = self.build.get("algorithm", "desync"), self.build.get("period", 1)
        cell = algorithm, self.nodes, self.percent / 100, self.threshold, period
        return str(self.image), cell, self.build.get("noise"), self.build.get("mix"), soak


def build_example(
    output: Path, old: str = "", new: str = "", changes: Iterable[Build] = (), **settings: object
) -> Path:
    """Build it with `old` replaced by `new` in its desync.c, and then with each of `changes`."""
    program = shutil.copytree(ROOT / "examples" / "firmware", output.with_suffix(""))
    for change in ({"old": old, "new": new}, *changes):
        path = program / change.get("file", "desync.c")
        source = path.read_text("utf-8")
        if change["old"] not in source:
            raise ValueError(f"the example's {path.name} does not have {change['old']!r}")
        path.write_text(source.replace(change["old"], change["new"]), "utf-8")
    build = runpy.run_path(str(ROOT / "examples" / "build.py"))["build"]
    return Path(build(output, program, **settings))


def build_entry(output: Path, build: Build, percent: int = 75) -> Path:
    """Build an entry of a file such as fixtures/example-builds.yaml."""
    if unknown := build.keys() - _KEYS:
        raise ValueError(f"{output.stem} has unknown keys: {', '.join(sorted(unknown))}")
    old, new, changes = build.get("old", ""), build.get("new", ""), build.get("changes", ())
    return build_example(output, old, new, changes, ALPHA_PERCENT=percent)


def cases_of(builds: dict[str, Build], folder: Path, is_one_cell: bool) -> Iterator[Case]:
    for name, build in builds.items():
        for percent in (75,) if is_one_cell else (35, 75):
            image = build_entry(folder / f"{name}-{percent}.exe", build, percent)
            cells = [(8, 0.02)] if is_one_cell else [(4, 0.001), (4, 0.02), (8, 0.001), (8, 0.02)]
            for nodes, threshold in cells:
                yield Case(name, build, image, nodes, percent, threshold)


def observe(
    cases: list[Case], soak: float, testbed: str, seed: int, folder: Path
) -> Iterator[tuple[Case, dict[str, Any]]]:
    """Run all cases in one session, and yield each with its cell of results.json."""
    tests = folder / "test_builds.py"
    tests.write_text(_TESTS.format(cases=[case.arguments(soak) for case in cases]), "utf-8")
    results = run_suite(f"--testbed-seed={seed}", testbed=testbed, tests=tests)
    cells = {cell["observed"]["test"]: cell for cell in results["cells"]}
    for test in results["tests"]:
        case = cases[int(test["id"].rpartition("[")[2].rstrip("]"))]
        yield case, cells.get(test["id"], {"verdict": test["outcome"], "reason": test["reason"]})


def causes_in(cell: dict[str, Any]) -> list[str]:
    causes = re.findall(r"cause: +(.*)", cell["reason"])
    return [each for each in causes if "single out none" not in each]


def outcome(cell: dict[str, Any], cause: str | None) -> str:
    if cell["verdict"] != "fail":
        return str(cell["verdict"])
    causes = causes_in(cell)
    if not causes:
        return "fail with no cause"
    if cause is None:
        return "fail"
    return "fail with its cause" if all(cause in each for each in causes) else "WRONG CAUSE"


def report(name: str, build: Build, cells: list[dict[str, Any]]) -> bool:
    """Print the outcomes, and one of each kind of message. Return whether all is as due."""
    outcomes = [outcome(cell, build.get("cause")) for cell in cells]
    if build.get("correct"):
        is_sound = set(outcomes) == {"pass"}
    else:
        is_sound = all(each.startswith("fail") for each in outcomes)
    tally = ", ".join(f"{count} {each}" for each, count in Counter(outcomes).items())
    print(f"{name}: {tally}{'' if is_sound else '   <-- not as it should be'}")
    alike = defaultdict(list)
    for cell in cells:
        if cell["verdict"] != "pass":
            first_lines = cell["reason"].splitlines()[: 2 if cell["verdict"] == "error" else 1]
            said = " | ".join([*first_lines, *causes_in(cell)])
            alike[re.sub(r"s? ?[-+]?\d[\d., ]*", " ", said)].append(said)
    for texts in alike.values():
        print(f"    {len(texts)} like: {texts[0]}")
    return is_sound


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--builds", type=Path, metavar="FILE")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--seeds", type=int, default=40, help="for a correct build")
    parser.add_argument("--fault-seeds", type=int, default=10, help="for a wrong one")
    parser.add_argument("--soak", type=float, help="seconds; 1400 with --builds, and else 0")
    parser.add_argument("--rack", choices=("virtual", "room"), help="by default both with --builds")
    args, is_sound = parser.parse_args(), True
    builds, racks, soak = {"example": {"correct": True}, **FAULTS}, ["virtual"], 0
    if args.builds:
        builds = yaml.safe_load(args.builds.read_text("utf-8"))
        racks, soak = ["virtual", "room"], 1400
    builds = {name: builds[name] for name in args.only or builds}
    soak = soak if args.soak is None else args.soak
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cases = list(cases_of(builds, folder, is_one_cell=bool(args.builds)))
        testbeds = {"virtual": "virtual", "room": write_testbed(folder / "room.yaml", ORDINARY, 8)}
        for rack in [args.rack] if args.rack else racks:
            cells = defaultdict(list)
            for seed in range(1, max(args.seeds, args.fault_seeds) + 1):
                due = [
                    case
                    for case in cases
                    if seed <= (args.seeds if case.build.get("correct") else args.fault_seeds)
                ]
                if due:
                    for case, cell in observe(due, soak, str(testbeds[rack]), seed, folder):
                        cells[case.name].append(cell)
            print(f"== {rack}")
            for name in cells:
                is_sound &= report(name, builds[name], cells[name])
            sys.stdout.flush()
    return 0 if is_sound else 1


if __name__ == "__main__":
    sys.exit(main())
