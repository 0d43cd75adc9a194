"""Run the default plan on a random sample of mechanical mutants of firmware/.

The runs have no --testbed-require, as a lab's have none, and each stops at its first failure.
The same command carries on after an interruption, and a larger --count extends the sample.
docs/background/evidence.md has the method.
"""

import argparse
import hashlib
import json
import shutil
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from campaign import ROOT, run_suite
from desync_hil.cli.output import guarded
from desync_hil.rack.image import load_image
from mutations import Mutant, shuffled

FIRMWARE = ROOT / "firmware"
HARMLESS = ROOT / "fixtures" / "harmless-mutants.yaml"

Record = dict[str, Any]


class Sample:
    """A folder that holds a sample's log, and the images of the mutants that were not caught."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self._seed = folder, seed
        self._log = folder / "log.jsonl"
        lines = self._log.read_text("utf-8").split("\n")[:-1] if self._log.exists() else []
        self._log.write_text("".join(f"{line}\n" for line in lines), "utf-8")  # less a torn one
        decided = (each for each in map(json.loads, lines) if each["outcome"] != "undecided")
        self._records = {record["name"]: record for record in decided}
        self._coming, self._drawing = self._mutants(), threading.Lock()
        self._source = shutil.copytree(FIRMWARE, folder / "firmware", dirs_exist_ok=True)
        self._original = folder / "original.elf"
        if not self._build(self._original):
            sys.exit("firmware/ does not build")

    def check_the_original(self) -> None:
        """A plan that fails anything would catch every mutant."""
        if self._records.get("original", {}).get("outcome") != "survived":
            record = self._note({"name": "original", **self._run(self._original)})
            if record["outcome"] != "survived":
                sys.exit(f"the unchanged firmware does not pass: {record['reason']}")

    def _mutants(self) -> Iterator[tuple[Mutant, Path]]:
        """Those that compile to another image than the original's."""
        original = load_image(self._original).data
        for number, mutant in enumerate(shuffled(FIRMWARE, self._seed)):
            image, known = self.folder / f"{number}.elf", self._records.get(mutant.name)
            if known:
                if known["outcome"] != "skipped":
                    yield mutant, image
                continue
            text = (FIRMWARE / mutant.file).read_text("utf-8")
            (self._source / mutant.file).write_text(mutant.apply(text), "utf-8")
            built = self._build(image)
            (self._source / mutant.file).write_text(text, "utf-8")
            if built and load_image(image).data != original:
                yield mutant, image
            else:
                image.unlink(missing_ok=True)
                reason = "the same image" if built else "does not compile"
                self._note({"name": mutant.name, "outcome": "skipped", "reason": reason})

    def judge_next(self) -> Record | None:
        """None once there are no more."""
        with self._drawing:
            mutant, image = next(self._coming, (None, self._original))
        if mutant is None:
            return None
        if mutant.name not in self._records:
            about = {"name": mutant.name, "line": mutant.line, "kind": mutant.kind}
            record = self._note({**about, "image": image.name, **self._run(image)})
            print(f"{record['outcome']:9} {mutant.name}", flush=True)
            if record["outcome"] in ("fail", "error"):
                image.unlink()
        return self._records[mutant.name]

    def _build(self, image: Path) -> bool:
        # Without warnings, or -Werror would weed out the mutants that leave something unused.
        command = [sys.executable, str(FIRMWARE / "build.py"), str(image), "--cflags=-w"]
        done = subprocess.run([*command, f"--source={self._source}"], capture_output=True)
        return not done.returncode

    def _run(self, image: Path) -> Record:
        # With a limit on wall time, a busy machine could pass for a catch.
        options = "-x", "--timeout=0", f"--testbed-seed={self._seed}"
        try:
            summary = run_suite(f"--testbed-firmware={image}", *options)
        except RuntimeError as error:
            return {"outcome": "undecided", "reason": str(error)[-2000:]}
        for each in (*summary["checks"], *summary["cells"]):
            if each["verdict"] in ("fail", "error"):
                by = each.get("name") or each["id"]
                return {"outcome": each["verdict"], "by": by, "reason": each["reason"]}
        passed = summary["verdict"] == "pass"
        return {"outcome": "survived" if passed else "undecided", "reason": summary["verdict"]}

    def _note(self, record: Record) -> Record:
        self._records[record["name"]] = record
        with self._log.open("a", encoding="utf-8") as log:
            log.write(json.dumps(record, ensure_ascii=False) + "\n")
        return record


def read_labels() -> dict[str, str]:
    """`equivalent` or `allowed`, by the mutant's name."""
    groups = yaml.safe_load(HARMLESS.read_text("utf-8"))
    return {name: label for label, reasons in groups.items() for name in reasons}


def account(records: list[Record], labels: dict[str, str]) -> Iterator[str]:
    """The mutants that got through, and the catch rates. An undecided run is no catch."""

    def fate(record: Record) -> str:
        outcome: str = record["outcome"]
        return labels.get(record["name"], "MISSED") if outcome == "survived" else outcome

    for each in sorted(records, key=lambda each: (fate(each), each["name"])):
        if fate(each) not in ("fail", "error"):
            yield f"{fate(each):10} {each['name']} (line {each['line']}, {each['image']})"
    for folder in ("core/", "imote2/", ""):
        fates = Counter(fate(each) for each in records if each["name"].startswith(folder))
        caught, differing = fates["fail"] + fates["error"], fates.total() - fates["equivalent"]
        yield (
            f"{folder or 'in all'}: caught {_rate(caught, fates.total())}, "
            f"{fates['error']} as rack errors; by the model-labelled survivors, "
            f"{_rate(caught, differing)} that change behaviour and "
            f"{_rate(caught, differing - fates['allowed'])} that do harm"
        )


def _rate(count: int, total: int) -> str:
    return f"{count} of {total}" + (f" ({count / total:.1%})" if total else "")


def _digest() -> str:
    """Of all that decides an outcome, so that a sample is never carried on with other code."""
    digest = hashlib.sha256()
    for folder in (FIRMWARE, ROOT / "harness", ROOT / "testbeds"):
        for path in sorted(folder.rglob("*")):
            if path.suffix in (".py", ".c", ".h", ".S", ".ld", ".yaml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="fixes the sample and each run")
    parser.add_argument("--count", type=int, default=150, help="how many mutants to run")
    parser.add_argument("--jobs", type=int, default=1, help="how many to run at a time")
    args = parser.parse_args()
    if min(args.count, args.jobs) < 1 or args.seed < 0:
        parser.error("--count and --jobs must be at least 1, and --seed at least 0")
    folder = ROOT / "build" / "mutants" / f"{_digest()}-seed-{args.seed}"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / "lock", timeout=0), ThreadPool(args.jobs) as pool:
            print(f"the log and the survivors' images go to {folder}", flush=True)
            sample = Sample(folder, args.seed)
            sample.check_the_original()
            judged = pool.imap(lambda _: sample.judge_next(), range(args.count))
            records = [record for record in judged if record]
    except Timeout:
        sys.exit(f"another run is working in {folder}")
    print("", *account(records, read_labels()), sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main))
