"""The boards and the air between them. The library in core/ runs them."""

import ctypes
import random
from collections.abc import Iterable

from desync_hil.emulator.air import Air
from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import Stop
from desync_hil.emulator.crash import Crash, Limit
from desync_hil.emulator.native import SECOND, Allocation, Bulletin, library
from desync_hil.errors import RackError

_REACHED, _PAUSED, _HAS_NEWS = range(3)
_CRASH, _LIMIT, _BREAKPOINT, _BKPT, _RESET, _OUTPUT = (1 << bit for bit in range(6))
_END_OF_TIME = 75 * 86400  # the library's clock would overflow soon after


class Emulator:
    """A seed fixes everything: crystals, ids, lost frames and the noise in RAM."""

    def __init__(
        self,
        numbers: Iterable[int],
        seed: int,
        frame_loss: float = 0.004,
        crystal_ppm: float = 40,
        cost_scale: float = 1,
    ) -> None:
        numbers = list(numbers)
        self.now = 0.0
        self._allocation = Allocation(len(numbers), cost_scale)
        self._in_order = []
        for index, number in enumerate(numbers):
            rng = random.Random(f"board {seed} {number}")
            ppm, unique_id = rng.uniform(-crystal_ppm, crystal_ppm), rng.randrange(1, 0xFFFFFFFF)
            board = Board(number, self._allocation, index, rng, ppm=ppm, unique_id=unique_id)
            self._in_order.append(board)
        self.boards = {board.number: board for board in self._in_order}
        self.air = Air(self._allocation, numbers, frame_loss)
        self.air.reseed(f"air {seed}")
        self._run = library().emulator_run
        self._bulletin = Bulletin()
        self._bulletin_address = ctypes.addressof(self._bulletin)
        self._output: list[tuple[int, bytes]] = []

    def run(self, until: float) -> list[tuple[int, bytes]]:
        """Run until a board has sent bytes to the host, or until the given time.

        Returns (board, bytes) pairs. After a Crash or a Limit, the other boards can run on.
        """
        self.air.apply()
        bulletin, end = self._bulletin, round(max(min(until, _END_OF_TIME), 0) * SECOND)
        while not self._output:
            # Each call is short, so signals and time limits are handled promptly.
            outcome = self._run(self._allocation.pointer, end, self._bulletin_address)
            self.now = max(self.now, bulletin.now / SECOND)
            if outcome == _HAS_NEWS:
                self._take_news()
            elif outcome == _REACHED:
                if until > _END_OF_TIME:
                    raise RackError("an emulated rack's clock ends after 75 days; start it again")
                self.now = max(self.now, until)
                break
        sent, self._output = self._output, []
        return sent

    def _take_news(self) -> None:
        bulletin = self._bulletin
        board, news = self._in_order[bulletin.board], bulletin.news
        if news & _OUTPUT:
            self._output.append((board.number, bulletin.output[: bulletin.output_count]))
        if news == _OUTPUT:
            return
        if news & _RESET:
            board.was_reset()
        elif news & (_BREAKPOINT | _BKPT) and board.cpu.on_stop:
            board.cpu.on_stop(Stop.BKPT if news & _BKPT else Stop.BREAKPOINT)
        if news & (_CRASH | _LIMIT):
            kind = Crash if news & _CRASH else Limit
            raise kind(board.number, bulletin.pc, bulletin.fault.decode())
