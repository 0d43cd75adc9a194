"""The boards and the air between them. The library in core/ runs them."""

import ctypes
import random
from collections.abc import Callable, Iterable, Mapping
from typing import Self

from desync_hil.emulator.air import Air
from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import Stop
from desync_hil.emulator.crash import Crash, Limit
from desync_hil.emulator.native import SECOND, Allocation, HostEvent, Outcome, RunResult, library
from desync_hil.errors import RackError
from desync_hil.testbed import Testbed

_END_OF_TIME = 75 * 86400  # the library's clock would overflow soon after


class Emulator:
    """A rack of boards. Its seed fixes everything: crystals, ids, lost frames and noise in RAM."""

    def __init__(
        self,
        numbers: Iterable[int],
        seed: int,
        frame_loss: float = 0.004,
        crystal_ppm: float = 40,
        cost_scale: float = 1,
        unique_ids: Mapping[int, int] | None = None,
    ) -> None:
        """Make a board for each number. One that is not among the `unique_ids` draws its own id."""
        numbers = list(numbers)
        self.now = 0.0
        self._allocation = Allocation(len(numbers), cost_scale)
        self._in_order = []
        for index, number in enumerate(numbers):
            rng = random.Random(f"board {seed} {number}")
            ppm, unique_id = rng.uniform(-crystal_ppm, crystal_ppm), rng.randrange(1, 0xFFFFFFFF)
            unique_id = (unique_ids or {}).get(number, unique_id)
            board = Board(number, self._allocation, index, rng, ppm=ppm, unique_id=unique_id)
            self._in_order.append(board)
        self.boards = {board.number: board for board in self._in_order}
        self.air = Air(self._allocation, numbers, frame_loss, seed)
        self.air.reseed(f"air {seed}")
        self._run: Callable[[int, int, int], int] = library().emulator_run
        self._result = RunResult()
        self._result_address = ctypes.addressof(self._result)
        self._output: list[tuple[int, bytes]] = []

    @classmethod
    def of(cls, testbed: Testbed, seed: int) -> Self:
        """Emulate a testbed's rack, or a physical rack's twin, in the room that the
        testbed states.
        """
        ids, stated = [mote.id for mote in testbed.motes], testbed.emulator
        uids = {mote.id: mote.uid_value for mote in testbed.motes if mote.uid_value is not None}
        emulator = cls(ids, seed, stated.frame_loss, stated.crystal_ppm, stated.cost_scale, uids)
        emulator.air.set_room(testbed.room, testbed.radio.channel)
        return emulator

    def supervise(self, review: Callable[[int, RunResult], None]) -> None:
        """Have `review` see each Outcome of the library first. The rack stands still meanwhile."""
        run, result = self._run, self._result

        def run_and_review(*arguments: int) -> int:
            outcome = run(*arguments)
            review(outcome, result)
            return outcome

        self._run = run_and_review

    def run(self, until: float) -> list[tuple[int, bytes]]:
        """Run until a board has sent bytes to the host, or until the given time.

        Returns (board, bytes) pairs. After a Crash or a Limit, the other boards can run on.
        """
        self.air.apply()
        result, end = self._result, round(max(min(until, _END_OF_TIME), 0) * SECOND)
        while not self._output:
            # Each call is short, so signals and time limits are handled promptly.
            outcome = self._run(self._allocation.pointer, end, self._result_address)
            self.now = max(self.now, result.now / SECOND)
            if outcome == Outcome.HAS_EVENTS:
                self._take_events()
            elif outcome == Outcome.REACHED:
                if until > _END_OF_TIME:
                    raise RackError("an emulated rack's clock ends after 75 days; start it again")
                self.now = max(self.now, until)
                break
        sent, self._output = self._output, []
        return sent

    def _take_events(self) -> None:
        result = self._result
        board, events = self._in_order[result.board], result.host_events
        if events & HostEvent.OUTPUT:
            self._output.append((board.number, result.output[: result.output_count]))
        if events == HostEvent.OUTPUT:
            return
        if events & HostEvent.RESET:
            board.was_reset()
        elif events & (HostEvent.BREAKPOINT | HostEvent.BKPT) and board.cpu.on_stop:
            board.cpu.on_stop(Stop.BKPT if events & HostEvent.BKPT else Stop.BREAKPOINT)
        if events & (HostEvent.CRASH | HostEvent.LIMIT):
            kind = Crash if events & HostEvent.CRASH else Limit
            raise kind(board.number, result.pc, result.fault.decode())
