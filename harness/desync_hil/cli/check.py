"""desync-hil check: validate a testbed file and print it as understood."""

import argparse
import json

from desync_hil.cli.output import print_file
from desync_hil.plural import plural
from desync_hil.testbed import Testbed, dump_testbed, load_testbed
from desync_hil.testbed.files import is_plain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("testbed", metavar="NAME|PATH", help="testbeds/NAME.yaml, or any file")
    parser.add_argument("--json", action="store_true", help="print JSON in place of YAML")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    if args.json:
        print_file(
            json.dumps(testbed.as_data(), indent=2, ensure_ascii=not is_plain(testbed)) + "\n"
        )
    else:
        print_file(f"# {_summary(testbed)}\n{dump_testbed(testbed)}")
    return 0


def _summary(testbed: Testbed) -> str:
    kind = "stand-in" if testbed.stand_in else "physical"
    if testbed.emulated:
        kind = "emulated"
    spares = len(testbed.spares)
    return (
        f"A valid {kind} testbed: a base station, {plural(len(testbed.nodes), 'node')} "
        f"and {spares or 'no'} spare{'' if spares == 1 else 's'}."
    )
