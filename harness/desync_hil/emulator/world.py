"""The boards, the air between them and the order in which they run."""

import random
import sys
import threading
from collections.abc import Iterable
from functools import partial
from heapq import heappop

from desync_hil.emulator import stall
from desync_hil.emulator.air import Air
from desync_hil.emulator.board import Board
from desync_hil.emulator.timeline import Timeline, Turns


class World:
    """A seed fixes everything: crystals, ids, lost frames and the noise in SRAM."""

    def __init__(
        self,
        numbers: Iterable[int],
        seed: int,
        frame_loss: float = 0.004,
        crystal_ppm: float = 40,
    ) -> None:
        self.now = 0.0
        self.air = Air(random.Random(f"air {seed}"), frame_loss)
        self.boards: dict[int, Board] = {}
        self.running: Board | None = None
        self.thread = 0
        self._turns: Turns = []
        self._output: list[tuple[int, bytes]] = []
        for number in numbers:
            rng = random.Random(f"board {seed} {number}")
            self.boards[number] = Board(
                number,
                Timeline(self._turns, number),
                self.air,
                rng,
                ppm=rng.uniform(-crystal_ppm, crystal_ppm),
                unique_id=rng.randrange(1, 0xFFFFFFFF),
                world_time=lambda: self.now,
                to_host=partial(self._collect, number),
            )
        self._watch = stall.watch(self)

    def close(self) -> None:
        self._watch.set()

    def run(self, until: float) -> list[tuple[int, bytes]]:
        """Run until a board has sent bytes to the host, or until the given time.

        Returns (board, bytes) pairs. After a Crash, the other boards can run on.
        """
        turns, boards, output = self._turns, self.boards, self._output
        self.thread = threading.get_ident()
        # An exception cannot leave a C callback; ctypes reports it here. That includes
        # KeyboardInterrupt and a test's time limit, which would otherwise be lost.
        self._outer_hook, sys.unraisablehook = sys.unraisablehook, self._escaped
        try:
            while not output:
                if not turns or turns[0][0] > until:
                    self.now = max(self.now, until)
                    break
                when, number = heappop(turns)
                board = boards[number]
                if when == board.timeline.turn_at:
                    if when > self.now:
                        self.now = when
                    self.running = board
                    board.take_turn(when)
        finally:
            self.running = None
            sys.unraisablehook = self._outer_hook
        sent = output.copy()
        output.clear()
        return sent

    def _collect(self, number: int, data: bytes) -> None:
        self._output.append((number, data))

    def _escaped(self, report: "sys.UnraisableHookArgs") -> None:
        if self.running and report.exc_value and "ctypes callback" in (report.err_msg or ""):
            self.running.cpu.abort(report.exc_value)
        else:
            self._outer_hook(report)
