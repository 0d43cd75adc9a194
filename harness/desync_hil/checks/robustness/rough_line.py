"""Noise and floods on the serial line do no lasting harm."""

from collections.abc import Iterator

from desync_hil.analysis.measurement import Measurement
from desync_hil.checks.support.case import Cases
from desync_hil.checks.support.console import Console, require_frames
from desync_hil.checks.support.context import Context
from desync_hil.checks.support.flood import burst, hidden_losses
from desync_hil.checks.support.normal_work import normal_work
from desync_hil.wire import air, commands, framing, messages
from desync_hil.wire.messages import CurrentSettings

_CASES = Cases()

_PERIOD_SECONDS = 0.02
_HINT = "A flood on the serial line has left damage. Look at the bounds of buffers and queues."


def check(context: Context) -> Iterator[Measurement]:
    yield from _CASES.check(context)
    yield normal_work(context, "serial floods", _HINT, context.turns(4))


def _pour(console: Console, data: bytes) -> Iterator[str]:
    """Pour these bytes into a node that is firing. It must go on as if nothing had happened."""
    node = console.node
    settings = console.settings(node, period_us=round(_PERIOD_SECONDS * 1e6))
    console.set_up({node: settings})
    trial = console.mix(node)
    console.firings(node, trial, 1, _PERIOD_SECONDS)
    damaged = console.damaged(node)
    with node.excusing_losses():
        console.write(node, data + b"\x7e")
        console.pause(0.5)
        console.flush(node)
    console.firings(node, trial, 3, _PERIOD_SECONDS)
    yield from hidden_losses(console, node)
    # A real line may damage frames itself.
    if console.fleet.trust.has_sound_boards and console.damaged(node) > damaged:
        yield f"{node} sent {console.damaged(node) - damaged} frames that were cut short or damaged"
    packets = console.packets(node)
    if not all(map(messages.decode, packets)):
        yield f"{node} sent a packet that is no message"
    console.read_settings(node)
    if any(each.settings != settings for each in console.sent(node, CurrentSettings)):
        yield f"the settings of {node} changed"


@_CASES.add(
    "harm done by noise on the line",
    "A mote must drop whatever is no frame, however long it is, and go on with its trial.",
    cites=["A6", "S2"],
)
def _noise(console: Console) -> Iterator[str]:
    require_frames(console.node)
    endless = bytes(console.rng.choices(range(0x7D), k=3000))
    yield from _pour(console, endless + console.rng.randbytes(1500) + b"\x7d" * 301 + b"\x7e" * 300)


@_CASES.add(
    "harm done by a flood of commands",
    "A mote may drop what it has no room for, but its counter must count every message, even "
    "one that it cannot send. No message may be cut short, and its trial must go on.",
    cites=["A6", "M1"],
)
def _questions(console: Console) -> Iterator[str]:
    """Flood the node with commands whose answers are longer, so that no queue can hold them."""
    yield from _pour(console, burst([commands.READ_SETTINGS] * 400))


@_CASES.add(
    "harm done by a flood of probes",
    "A node may drop probes that it is given faster than it can send them, but must send none "
    "twice, and go on with its trial.",
    cites=["A6", "C9"],
)
def _probes(console: Console) -> Iterator[str]:
    probes = [commands.probe(console.network.next_number()) for _ in range(60)]
    empty = framing.encode(framing.Packet(probes[0].type, b"", sequence=255))
    yield from _pour(console, empty + burst(probes))
    for mote in (console.node, console.base):
        numbers = [probe.number for _, probe in console.heard(mote, air.Probe)]
        if len(set(numbers)) < len(numbers):
            yield f"{mote} passed on one of the probes twice"
    console.probe(console.node, console.node, console.base)
