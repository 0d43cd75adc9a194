"""desync-hil export: a stored run's radio traffic and samples, for other tools."""

import argparse
import os
import sys
from pathlib import Path

from desync_hil.cli.output import output_path
from desync_hil.errors import InputError
from desync_hil.results.export import write_csv, write_pcap
from desync_hil.results.report.files import refuse_record, replacing
from desync_hil.results.run import load_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a run's results folder")
    add("--pcap", type=output_path, metavar="FILE", help="every frame that the base station heard")
    add("--csv", type=output_path, metavar="FILE", help="a row for each node, trial and threshold")


def run(args: argparse.Namespace) -> int:
    outputs = [path for path in (args.pcap, args.csv) if path]
    if not outputs:
        raise InputError("say what to export: --pcap FILE, --csv FILE or both")
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise InputError(f"--pcap and --csv both name {args.csv}; give each its own file")
    for path in outputs:
        refuse_record(path)
    stored = load_run(args.folder)
    # The counts go to stderr, as an output may be /dev/stdout.
    if args.csv:
        with replacing(args.csv) as file:
            rows = write_csv(stored, file)
        print(f"{args.csv}: {rows} samples", file=sys.stderr)
    if args.pcap:
        with replacing(args.pcap) as file:
            frames = write_pcap(args.folder, stored, file)
        print(f"{args.pcap}: {frames} frames", file=sys.stderr)
    return 0
