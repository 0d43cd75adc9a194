"""desync-hil timeline: a stored run decoded, a line for each event."""

import argparse
import json
import math
import sys
from pathlib import Path

from desync_hil.errors import InputError
from desync_hil.results.timeline import Selection, racks_in, timeline
from desync_hil.results.timeline.event import HEADING, Event
from desync_hil.results.timeline.harness import RackJournal

_KEYS = ("seconds", "worker", "test", "trial", "mote", "kind", "text", "fields")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a run's results folder")
    add("--test", metavar="TEXT", help="only the tests whose ids hold this text")
    add("--trial", type=int, metavar="N", help="only this trial")
    add("--mote", type=int, action="append", metavar="ID", help="only this mote; may be repeated")
    add("--from", dest="since", type=_seconds, default=0.0, metavar="S", help="from this rack time")
    add("--to", dest="until", type=_seconds, default=math.inf, metavar="S", help="up to this one")
    add("--worker", metavar="NAME", help="only the rack of this xdist worker, such as gw0")
    add("--json", action="store_true", help="print a JSON object on each line")


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
        if 0 <= seconds < math.inf:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a rack time in seconds, such as 12.5, not {text!r}")


def run(args: argparse.Namespace) -> int:
    if args.since > args.until:
        raise InputError(f"--from {args.since:g} is later than --to {args.until:g}")
    racks = _chosen(racks_in(args.folder), args.worker)
    tests = (test.id for rack in racks for test in rack.tests)
    if args.test is not None and not any(args.test in id for id in tests):
        raise InputError(f"no test that used the rack has {args.test!r} in its id")
    if not any(rack.logs for rack in racks):
        print("this run has no serial logs, so only the harness's part is known", file=sys.stderr)
    selection = Selection(args.test, args.trial, args.mote or (), args.since, args.until)
    is_empty = True
    for rack in racks:
        for count, event in enumerate(timeline(rack, selection)):
            if not (count or args.json):
                print(f"{HEADING} (worker {rack.worker})" if rack.worker else HEADING)
            print(_as_json(event) if args.json else str(event))
            is_empty = False
    if is_empty:
        print("no event of this run matches", file=sys.stderr)
    return 0


def _chosen(racks: list[RackJournal], worker: str | None) -> list[RackJournal]:
    workers = [rack.worker for rack in racks if rack.worker]
    if worker is None:
        return racks
    if worker not in workers:
        raise InputError(
            f"this run has no worker {worker!r}; it has {', '.join(workers) or 'none'}"
        )
    return [rack for rack in racks if rack.worker == worker]


def _as_json(event: Event) -> str:
    return json.dumps({key: getattr(event, key) for key in _KEYS})
