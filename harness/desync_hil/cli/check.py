"""desync-hil check: validate a testbed file and print it as understood."""

import argparse
import io
import json
import sys

from desync_hil.testbed import Testbed, dump_testbed, load_testbed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("testbed", metavar="NAME|PATH", help="testbeds/NAME.yaml, or any file")
    parser.add_argument("--json", action="store_true", help="print JSON in place of YAML")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    # The output is itself a testbed file, so its encoding must not depend on the locale.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    if args.json:
        print(json.dumps(testbed.as_data(), indent=2, ensure_ascii=False))
    else:
        print(f"# {_summary(testbed)}\n{dump_testbed(testbed)}", end="")
    return 0


def _summary(testbed: Testbed) -> str:
    kind = "emulated" if testbed.emulated else "physical"
    spares = len(testbed.spares)
    return (
        f"A valid {kind} testbed: a base station, {len(testbed.nodes)} nodes "
        f"and {spares or 'no'} spare{'' if spares == 1 else 's'}."
    )
