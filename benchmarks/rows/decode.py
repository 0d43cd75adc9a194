"""From a serial line's bytes to messages with named fields."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tinyos3 import tos

from desync_hil.analysis.setup import Setup
from desync_hil.experiment.network import Network
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.opening import open_backend
from desync_hil.testbed import load_testbed
from desync_hil.wire import framing, messages
from rows.common import Line

ROUNDS = 15
CHUNK = 4096

_HEAD = [("counter", "int", 2), ("trial", "int", 2)]
_FIRING = [(name, "int", 4) for name in ("number", "own", "prev")]
_HEARD = [("sfd", "int", 4), ("rssi", "sint", 1), ("quality", "int", 1), ("frame", "blob", None)]
_LAYOUTS = {
    0x74: [*_HEAD, *_FIRING, ("flags", "int", 1), ("fires_heard", "int", 1)],
    0x76: [*_HEAD, *_HEARD],
}


def _traffic() -> list[bytes]:
    """The frames of 16 emulated nodes' firings, and of their base station, over two minutes."""
    streams: dict[int, bytes] = defaultdict(bytes)

    def tap(mote: int, is_outward: bool, data: bytes) -> None:
        streams[mote] += b"" if is_outward else data

    testbed = load_testbed("virtual")
    with contextlib.closing(open_backend(testbed, emulate=True, seed=1)) as backend:
        fleet = Fleet(testbed, backend, shipped_image(), lambda event: None, tap)
        bring_up(fleet)
        network = Network(fleet)
        network.linger(network.mix(Setup("pco", 16, 0.75), [0.02]), 120)
    packets = [frame for stream in streams.values() for frame in framing.Decoder().feed(stream)]
    return [framing.encode(packet) for packet in packets if packet[0] in _LAYOUTS and packet[1:]]


class _Source:
    """Stands for tos.Serial, less its system call for each byte."""

    debug = False
    _ts = None

    def __init__(self, stream: bytes) -> None:
        self.getByte = iter(stream).__next__

    def getTimeout(self) -> None:
        return None


def _theirs(stream: bytes, count: int) -> list[Any]:
    reader = tos.SimpleAM(_Source(stream))
    packets = (reader.read() for _ in range(count))
    return [tos.Packet(_LAYOUTS[packet.type], packet.data) for packet in packets]


def _ours(chunks: list[bytes]) -> list[Any]:
    decoder = framing.Decoder()
    return [
        messages.decode(packet)
        for chunk in chunks
        for packet in decoder.feed(chunk)
        if isinstance(packet, framing.Packet)
    ]


def measure(folder: Path) -> Iterator[Line]:
    frames = _traffic()
    stream = b"".join(frames)
    chunks = [stream[at : at + CHUNK] for at in range(0, len(stream), CHUNK)]
    sides: list[Callable[[], list[Any]]] = [
        lambda: _theirs(stream, len(frames)),
        lambda: _ours(chunks),
        lambda: _ours(frames),
    ]
    for theirs, ours in zip(sides[0](), sides[1](), strict=True):
        for name, value in ours._asdict().items():
            assert getattr(theirs, name) == (list(value) if name == "frame" else value)
    rates = [0.0] * len(sides)
    for _ in range(ROUNDS):
        for index, side in enumerate(sides):
            began = time.process_time()
            side()
            rates[index] = max(rates[index], len(frames) / (time.process_time() - began))
    peer, *our_rates = rates
    works = "bytes to messages, 4 KiB at a time", "the same, a frame at a time"
    for work, rate in zip(works, our_rates, strict=True):
        figures = f"{round(rate, -3):,.0f} frames/s", f"tinyos3 {round(peer, -2):,.0f}"
        yield Line(work, *figures, f"{rate / peer:.0f}×", "≥ 20×", rate >= 20 * peer)
