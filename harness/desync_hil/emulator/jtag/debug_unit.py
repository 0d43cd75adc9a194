"""The XScale's debug unit: DCSR, the RX and TX mailboxes and the mini instruction cache."""

import logging

from desync_hil.emulator.board import Board
from desync_hil.emulator.cpu import State, Stop
from desync_hil.emulator.jtag.core import Core
from desync_hil.emulator.jtag.handler import Handler, Session

_log = logging.getLogger(__name__)

_DBGRX, _LDIC, _SELDCSR, _DBGTX = 0x02, 0x07, 0x09, 0x10
_MAILBOX_LENGTH = 36  # three flags, a word and one more flag
_LDIC_LENGTH = 33
_WORD = 0xFFFFFFFF
_ALWAYS_SET = 0b010
_HOLD_RESET, _BREAK, _RX_VALID = 0b010, 0b100, 1 << 35

_ENABLED, _HALT_MODE, _TRAPS, _STICKY_ABORT = 1 << 31, 1 << 30, 0xDF << 16, 1 << 5
_BY_RESET, _BY_REQUEST = 0, 4
_METHOD_OF_ENTRY = {Stop.BREAKPOINT: 1, Stop.BKPT: 3}

_INVALIDATE_LINE, _INVALIDATE_MINI, _LOAD_MAIN, _LOAD_MINI = range(4)
_LINE_WORDS = 8


class DebugUnit:
    """The debug unit of one core. Its halt mode outlives a processor reset and keeps the cache, so
    the handler runs again.
    """

    def __init__(self, board: Board) -> None:
        self.attended = False  # whether a debugger is connected
        self._board = board
        self._core = Core(board)
        self._srst = self._hold = self._in_reset = False
        self._control = 0  # the bits of DCSR that JTAG writes
        self._status = 0  # and those that the core writes
        self._lines: set[int] = set()  # the addresses in the mini cache
        self._line_words_due = 0
        self._session: Session | None = None
        self._rx: int | None = None
        self._tx: int | None = None
        board.after_reset = self._after_reset

    def set_resets(self, trst: bool, srst: bool) -> None:
        if trst:
            self._control, self._hold, self._line_words_due = 0, False, 0
        pressed, self._srst = srst and not self._srst, srst
        if pressed:
            self._board.reset()
        self._leave_reset()

    def capture(self, instruction: int, shifting: bool) -> tuple[int, int]:
        if instruction == _DBGTX:
            word = self._tx
            if word is None:
                return _ALWAYS_SET, _MAILBOX_LENGTH
            if shifting:  # by way of Pause-DR, the word is only looked at
                self._step(None)
            return word << 3 | _ALWAYS_SET | 1, _MAILBOX_LENGTH
        if instruction == _DBGRX:
            return _ALWAYS_SET | (self._rx is not None), _MAILBOX_LENGTH
        if instruction == _SELDCSR:
            abort = _STICKY_ABORT if self._core.aborted else 0
            return (self._control | self._status | abort) << 3 | _ALWAYS_SET, _MAILBOX_LENGTH
        return 0, _LDIC_LENGTH if instruction == _LDIC else 1

    def update(self, instruction: int, value: int) -> None:
        if instruction == _DBGRX and value & _RX_VALID:
            self._rx = value >> 3 & _WORD
            self._deliver()
        elif instruction == _SELDCSR:
            self._control = value >> 3 & (_HALT_MODE | _TRAPS)
            self._hold = bool(value & _HOLD_RESET)
            self._leave_reset()
            if value & _BREAK and self._status & _ENABLED and not self._session:
                self._enter(_BY_REQUEST)
        elif instruction == _LDIC:
            self._load(value)

    def _load(self, packet: int) -> None:
        function, address = packet & 7, packet >> 6 << 5
        if self._line_words_due:
            self._line_words_due -= 1
        elif function == _INVALIDATE_LINE:
            self._lines.discard(address)
        elif function == _INVALIDATE_MINI:
            self._lines.clear()
        elif function in (_LOAD_MAIN, _LOAD_MINI):
            self._line_words_due = _LINE_WORDS
            if function == _LOAD_MINI:
                self._lines.add(address)

    def _clear(self) -> None:
        self._status = 0
        self._session = self._rx = self._tx = None
        self._core.reset()

    def _leave_reset(self) -> None:
        if self._in_reset and not (self._srst or self._hold):
            self._board.reset()

    def _after_reset(self) -> None:
        board = self._board
        self._clear()
        if not board.powered:
            self._control, self._hold = 0, False
        if not self._control & _HALT_MODE:
            self._lines.clear()
        self._in_reset = board.powered and (self._srst or self._hold)
        if self._in_reset:
            board.cpu.stop(State.STOPPED)
        elif 0 in self._lines:
            self._enter(_BY_RESET)
            if not self.attended:
                _log.warning(
                    "mote %d was reset into the debug handler that a debugger left behind, "
                    "and waits there until TRST or a power cycle",
                    board.number,
                )

    def _enter(self, method: int) -> None:
        cpu = self._board.cpu
        has_handler = 0 in self._lines  # the reset vector's line is the way into it
        if has_handler:
            cpu.on_stop = lambda stop: self._enter(_METHOD_OF_ENTRY[stop])
        cpu.stop(State.HALTED)
        if has_handler:
            self._status = _ENABLED | method << 2
            self._session = Handler(self._core).run()
            self._step(None)

    def _step(self, received: int | None) -> None:
        """Let the handler run until it sends a word, waits for one or resumes the program."""
        assert self._session
        try:
            self._tx = self._session.send(received)
        except StopIteration:
            self._session = self._tx = None
        self._deliver()

    def _deliver(self) -> None:
        if self._session and self._tx is None and self._rx is not None:
            word, self._rx = self._rx, None
            self._step(word)
