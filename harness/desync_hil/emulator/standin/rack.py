"""The stand-in's boards, cables and JTAG ports, and the loop that keeps them in step."""

import logging
import selectors
import time
from collections import Counter
from collections.abc import Callable, Mapping
from math import inf
from pathlib import Path

from desync_hil.emulator.crash import Stopped
from desync_hil.emulator.emulator import Emulator
from desync_hil.emulator.standin.adapter import Adapter
from desync_hil.emulator.standin.cable import Cable
from desync_hil.testbed import Testbed

_log = logging.getLogger(__name__)

# In host seconds.
_TURN = 0.005  # the longest that the boards or the sockets keep each other waiting
_POLL = 0.01  # how often closed ports are looked at
_REPLY = 0.001  # how long a client that has just been served is given to go on
_LAG_LIMIT = 0.05  # time lost beyond this is never made up

# In rack seconds.
_BOOT = 0.1
_STEP = 0.001  # how far the boards run between looks at the host's clock


class StandIn:
    def __init__(self, testbed: Testbed, folder: Path, seed: int, speed: float) -> None:
        self.folder = folder
        self.speed = speed
        self.emulator = Emulator.of(testbed, seed)
        self.selector = selectors.DefaultSelector()  # each key's data is its handler
        self.crashes: Counter[int] = Counter()
        self.cables: dict[int, Cable] = {}  # by the mote that each is plugged into
        self.adapters: dict[int, Adapter] = {}

    def open(self, images: Mapping[int, bytes]) -> None:
        """Create the ports, switch the boards on and give them time to boot."""
        for number, board in self.emulator.boards.items():
            cable = Cable(self.emulator, board, self.folder / f"tty{number}", self.selector)
            self.cables[number] = cable
            cable.plug(cable.link)
            self.adapters[number] = Adapter(board, self.selector, self._run_a_step)
            if number in images:
                board.flash.load(images[number])
            board.set_power(True)
        self._run_boards(_BOOT, deadline=inf)

    def close(self) -> None:
        for cable in self.cables.values():
            cable.unplug()
        for adapter in self.adapters.values():
            adapter.close()
        self.selector.close()

    def serve(self, stopped: Callable[[], bool]) -> None:
        emulator = self.emulator
        target, last, polled = emulator.now, time.monotonic(), 0.0
        while not stopped():
            now = time.monotonic()
            target = min(target + (now - last) * self.speed, emulator.now + _LAG_LIMIT * self.speed)
            last = now
            self._run_boards(target, now + _TURN)
            if now - polled >= _POLL:
                polled = now
                for cable in self.cables.values():
                    cable.poll()
            if not self._serve_clients() and emulator.now >= target:
                # Only waits: the boards catch up before anything that comes in is handled.
                self.selector.select(min(_POLL, (self._next_event() - emulator.now) / self.speed))

    def _next_event(self) -> float:
        cables = self.cables.values()
        return min(min(cable.board.turn_at, cable.chunk_ends_at) for cable in cables)

    def _run_a_step(self) -> None:
        self._run_boards(self.emulator.now + _STEP, deadline=inf)

    def _run_boards(self, target: float, deadline: float) -> None:
        emulator = self.emulator
        while emulator.now < target and time.monotonic() < deadline:
            try:
                for number, data in emulator.run(min(target, self._next_event() + _STEP)):
                    self.cables[number].carry(data)
            except Stopped as crash:
                self.crashes[crash.mote] += 1
                _log.warning("%s", crash)
            for cable in self.cables.values():
                if cable.chunk_ends_at <= emulator.now:
                    cable.end_chunk()

    def _serve_clients(self) -> bool:
        """Serve the clients that are ready, and return whether there were any.

        JTAG makes a round trip for every word, so a client may go on for a whole turn.
        """
        served, deadline = False, time.monotonic() + _TURN
        while time.monotonic() < deadline:
            ready = self.selector.select(_REPLY if served else 0)
            if not ready:
                break
            served = True
            for key, _ in ready:
                if self.selector.get_map().get(key.fd) is key:  # an earlier handler may close it
                    key.data()
        return served
