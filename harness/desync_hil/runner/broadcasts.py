"""A test's broadcasts, in the layout of header that its own nodes use."""

from desync_hil.runner.lease import Lease
from desync_hil.wire import air
from desync_hil.wire.air import Layout
from desync_hil.wire.framing import BROADCAST


def send(lease: Lease, kind: int, payload: bytes) -> None:
    """Broadcast once in each layout that the flashed nodes have been heard to use, or else in the
    usual one.
    """
    lease.start_images()
    layouts = _layouts_heard(lease)
    lease.has_broadcast_unheard |= bool(lease.images) and not layouts
    for layout in layouts or [Layout.USUAL]:
        source, sequence = lease.fleet.base.id, lease.network.next_number() % 256
        lease.transmit(
            air.active_message(kind, payload, source=source, sequence=sequence, layout=layout)
        )


def problem(lease: Lease) -> str:
    """Say why a broadcast of this test may not have reached its nodes, or return an empty text."""
    layouts = _layouts_heard(lease)
    if not lease.has_broadcast_unheard or Layout.USUAL in layouts:
        return ""
    theirs = f"they use {layouts[0].value}" if layouts else "they may use another"
    return (
        f"rack.broadcast() sent {Layout.USUAL.value}, as it had not heard the nodes yet, but "
        f"{theirs}. Wait until one has sent a frame, or use rack.transmit()"
    )


def _layouts_heard(lease: Lease) -> list[Layout]:
    if not lease.images:
        return []
    ids = lease.own_ids or [mote.id for mote in lease.images]
    sources = [BROADCAST, *ids]  # TinyOS 1.x gives none
    return [layout for layout in Layout if layout in map(lease.listener.layouts.get, sources)]
