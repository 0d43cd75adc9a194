"""desync-hil listen: print what the motes send. It sends nothing itself."""

import argparse
import math
import sys
from collections import defaultdict

from desync_hil.cli import rack_options
from desync_hil.rack.bring_up import require_ports
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.testbed import load_testbed
from desync_hil.wire import framing, messages

_EMULATED_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rack_options.add_rack_arguments(parser)
    add = parser.add_argument
    add("--mote", type=int, action="append", metavar="ID", help="only this mote; may be repeated")
    add("--seconds", type=rack_options.seconds, metavar="N", help="stop after so long")
    add("--raw", action="store_true", help="print bytes in hex, not messages")


def run(args: argparse.Namespace) -> int:
    testbed = load_testbed(args.testbed)
    ids = rack_options.chosen_ids(testbed, args.mote)
    with rack_options.open_fleet(testbed, args, None) as fleet:
        require_ports(fleet)
        seconds = math.inf
        if fleet.backend.emulated:
            rack_options.load_emulated(fleet, shipped_image())
            seconds = _EMULATED_SECONDS
        _listen(fleet, ids, seconds if args.seconds is None else args.seconds, args.raw)
    return 0


def _listen(fleet: Fleet, ids: list[int], seconds: float, raw: bool) -> None:
    backend = fleet.backend
    decoders: defaultdict[int, framing.Decoder] = defaultdict(framing.Decoder)
    problems: dict[int, str | None] = {}
    until = backend.now() + seconds
    while backend.now() < until:
        for id in ids:
            problem = backend.link_problem(id)
            if id not in problems or problem != problems[id]:
                print(f"mote {id}: {problem or 'listening'}", file=sys.stderr, flush=True)
                problems[id] = problem
        for id, data in backend.read(min(until, backend.now() + 1)):
            if id in ids:
                lines = [data.hex(" ")] if raw else _described(decoders[id], data)
                for line in lines:
                    print(f"{fleet.seconds:9.3f}  mote {id}  {line}", flush=True)


def _described(decoder: framing.Decoder, data: bytes) -> list[str]:
    before = decoder.damaged, decoder.tinyos1, decoder.foreign
    lines = [_frame(frame) for frame in decoder.feed(data)]
    after = decoder.damaged, decoder.tinyos1, decoder.foreign
    kinds = "a damaged frame", "a TinyOS 1.x frame", "a frame with no active message"
    return lines + [k for k, old, new in zip(kinds, before, after, strict=True) if new > old]


def _frame(frame: framing.Packet | framing.Ack) -> str:
    if isinstance(frame, framing.Ack):
        return repr(frame)
    if frame.type == framing.PRINTF:
        text = frame.payload.rstrip(b"\0").decode(errors="replace")
        return f"printf {text!r}"
    message = messages.decode(frame)
    return repr(message) if message else f"AM type {frame.type}: {frame.payload.hex(' ')}"
