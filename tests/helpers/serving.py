"""Waiting on a physical rack's links."""

import time

from standin_rack import PATIENCE


def serve_until(backend, condition, seconds=PATIENCE):
    """Returns what each mote sent meanwhile. `condition` is given that too."""
    received, deadline = {}, time.monotonic() + seconds
    while not condition(received):
        assert time.monotonic() < deadline, f"gave up: {received}, {backend.link_problem(0)}"
        for mote, data in backend.read(backend.now() + 0.02):
            received[mote] = received.get(mote, b"") + data
    return received
