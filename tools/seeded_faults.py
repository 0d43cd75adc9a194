"""Build the faults in fixtures/faults.yaml, and print which acceptance checks catch each."""

import argparse
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from campaign import ROOT, run_suite
from desync_hil.cli.output import guarded
from desync_hil.rack.firmware import build

FAULTS: dict[str, Any] = yaml.safe_load((ROOT / "fixtures" / "faults.yaml").read_text("utf-8"))
VARIANTS: dict[str, Any] = yaml.safe_load((ROOT / "fixtures" / "variants.yaml").read_text("utf-8"))


def changed_source(change: list[Any], folder: Path) -> Path:
    """A copy of firmware/ in `folder`, with one change or a list of them."""
    source = shutil.copytree(ROOT / "firmware", folder / "firmware")
    for name, old, new in change if isinstance(change[0], list) else [change]:
        text = (source / name).read_text("utf-8")
        if text.count(old) != 1:
            raise ValueError(f"firmware/{name} holds {old!r} {text.count(old)} times, not once")
        (source / name).write_text(text.replace(old, new), "utf-8")
    return source


def build_changed(change: list[Any]) -> Path:
    # Always in one place, so that the compiler's cache serves the files that are unchanged.
    folder = ROOT / "build" / "faults"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "source.lock"):
        shutil.rmtree(folder / "firmware", ignore_errors=True)
        return build(changed_source(change, folder), folder)


def catchers(name: str) -> list[str]:
    """The checks that may be the first to fail."""
    named = FAULTS[name]["caught_by"]
    return [named] if isinstance(named, str) else list(named)


def try_fault(name: str, *options: str) -> tuple[bool, str]:
    """Whether the first failure names the cause, and an account of it."""
    fault = FAULTS[name]
    image = build_changed(fault["change"])
    summary = run_suite(f"--testbed-firmware={image}", "--testbed-require=all", *options)
    failed = [each for each in summary["checks"] if each["verdict"] != "pass"]
    if not failed:
        return False, f"MISSED  {name}"
    # In a room, a symptom that does not come back can end an earlier check in an error.
    first = next((each for each in failed if each["verdict"] == "fail"), failed[0])
    lines = first["reason"].splitlines()
    ends = [n for n, line in enumerate(lines) if n and not line.startswith(" ")]
    message = "\n".join(lines[: min(ends, default=None)])
    is_right = first["name"] in catchers(name) and first["verdict"] == "fail"
    is_right = is_right and fault["says"] in message
    checks = ", ".join(f"{each['name']} ({each['verdict']})" for each in failed)
    shown = message.replace("\n", "\n        ")
    return is_right, f"{'caught' if is_right else 'UNCLEAR':7} {name}: {checks}\n        {shown}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FAULT", help="by default, all")
    parser.add_argument("--seed", default="1")
    parser.add_argument("--first", action="store_true", help="stop at each fault's first failure")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in FAULTS]:
        parser.error(f"no fault {unknown[0]!r}; choose from {', '.join(FAULTS)}")
    names = args.names or list(FAULTS)
    options = ["-k", "test_check", f"--testbed-seed={args.seed}"]
    if args.first:
        options.append("-x")
    caught = 0
    with ThreadPoolExecutor(args.jobs) as pool:
        for is_right, account in pool.map(lambda name: try_fault(name, *options), names):
            caught += is_right
            print(account, flush=True)
    print(f"{caught} of {len(names)} faults caught, with the cause named first")
    return caught != len(names)


if __name__ == "__main__":
    sys.exit(guarded(main))
