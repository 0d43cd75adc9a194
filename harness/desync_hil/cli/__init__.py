"""The desync-hil command."""

import argparse
import contextlib
import importlib
import sys
from collections.abc import Sequence

from desync_hil.cli.output import escaping, guarded
from desync_hil.errors import DesyncHilError, InputError
from desync_hil.escape import escape

# Each is a module here with `add_arguments(parser)` and `run(args) -> int`.
_COMMANDS = {
    "init": "write a lab's tests, testbed file and nightly workflow into a folder",
    "predict": "print a model's prediction for one cell",
    "advise": "choose the coupling and the period for a network",
    "report": "judge a stored run again and write its report",
    "compare": "set stored runs side by side and tell a shift from noise",
    "export": "write a stored run's radio traffic as pcap and its samples as CSV",
    "timeline": "print a stored run decoded, a line for each event",
    "check": "validate a testbed file and print it as understood",
    "discover": "write a testbed file for the motes that are attached",
    "doctor": "try a rack's tools, motes and radio links, and give the cures",
    "flash": "get every mote of a rack running an image",
    "listen": "print what a rack's motes send",
    "restore": "put back what the motes held before they were first flashed",
    "calibrate": "measure a rack's noise and print the lines for its testbed file",
    "nightly": "run or resume tonight's tests, and compare them with earlier nights",
    "emulate": "serve emulated motes behind real ttys and JTAG ports",
}


class _Version(argparse.Action):
    """The action of --version. Unlike argparse's own, it looks the version up only when asked, as
    that takes a while.
    """

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"desync-hil {version('desync-hil')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Exit status: 0 done, 1 rack or firmware problem, 2 bad input."""
    return guarded(lambda: _run(list(sys.argv[1:] if argv is None else argv)))


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="desync-hil", description=__doc__)
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args, unknown = parser.parse_known_args(words)
    if unknown:  # argparse would show the list of commands, and not this one's usage
        problem = f"unrecognized arguments: {escape(' '.join(unknown))}"
        commands.choices.get(words[0], parser).error(problem)
    try:
        # A night's output is pytest's, which has colours.
        with contextlib.nullcontext() if words[0] == "nightly" else escaping():
            return int(args.run(args))
    except DesyncHilError as error:
        print(f"desync-hil: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
