"""The IEEE 1149.1 test access port, driven by remote_bitbang's characters."""

from typing import Protocol

IDCODE = 0x7E
_ID = 0x79265013
_IR_LENGTH = 7

(
    _RESET, _IDLE,
    _SELECT_DR, _CAPTURE_DR, _SHIFT_DR, _EXIT1_DR, _PAUSE_DR, _EXIT2_DR, _UPDATE_DR,
    _SELECT_IR, _CAPTURE_IR, _SHIFT_IR, _EXIT1_IR, _PAUSE_IR, _EXIT2_IR, _UPDATE_IR,
) = range(16)  # fmt: skip

# With TMS low, and with TMS high.
_NEXT = {
    _RESET: (_IDLE, _RESET),
    _IDLE: (_IDLE, _SELECT_DR),
    _SELECT_DR: (_CAPTURE_DR, _SELECT_IR),
    _CAPTURE_DR: (_SHIFT_DR, _EXIT1_DR),
    _SHIFT_DR: (_SHIFT_DR, _EXIT1_DR),
    _EXIT1_DR: (_PAUSE_DR, _UPDATE_DR),
    _PAUSE_DR: (_PAUSE_DR, _EXIT2_DR),
    _EXIT2_DR: (_SHIFT_DR, _UPDATE_DR),
    _UPDATE_DR: (_IDLE, _SELECT_DR),
    _SELECT_IR: (_CAPTURE_IR, _RESET),
    _CAPTURE_IR: (_SHIFT_IR, _EXIT1_IR),
    _SHIFT_IR: (_SHIFT_IR, _EXIT1_IR),
    _EXIT1_IR: (_PAUSE_IR, _UPDATE_IR),
    _PAUSE_IR: (_PAUSE_IR, _EXIT2_IR),
    _EXIT2_IR: (_SHIFT_IR, _UPDATE_IR),
    _UPDATE_IR: (_IDLE, _SELECT_DR),
}

# '0' to '7' set TCK, TMS and TDI as bits 2 to 0; 'r' to 'u' set TRST and SRST as bits 1 and 0.
_PINS, _CLOCK_HIGH, _PINS_END, _SAMPLE, _RESETS, _RESETS_END = b"048Rrv"


class Chip(Protocol):
    def capture(self, instruction: int, shifting: bool) -> tuple[int, int]:
        """Return the value and length of an instruction's data register. `shifting` says whether
        Shift-DR comes straight next.
        """

    def update(self, instruction: int, value: int) -> None: ...

    def set_resets(self, trst: bool, srst: bool) -> None: ...


class Tap:
    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self.is_gated = False  # whether it ignores its clock while SRST is asserted
        self._clock_high = self._trst = self._srst = False
        self._register, self._length = 0, 1
        self.reset()

    def reset(self) -> None:
        self._state, self._instruction = _RESET, IDCODE

    def drive(self, characters: bytes) -> bytes:
        """Set the pins as each character says; returns a '0' or '1' for each sample of TDO."""
        samples = bytearray()
        for character in characters:
            if _PINS <= character < _CLOCK_HIGH:
                self._clock_high = False
            elif _CLOCK_HIGH <= character < _PINS_END:
                if not (self._clock_high or self._trst or (self._srst and self.is_gated)):
                    self._clock(character >> 1 & 1, character & 1)
                self._clock_high = True
            elif character == _SAMPLE:
                samples.append(_PINS | self._register & 1)
            elif _RESETS <= character < _RESETS_END:
                lines = character - _RESETS
                self.set_resets(bool(lines & 2), bool(lines & 1))
        return bytes(samples)

    def set_resets(self, trst: bool, srst: bool) -> None:
        self._trst, self._srst = trst, srst
        if trst:
            self.reset()
        self._chip.set_resets(trst, srst)

    def _clock(self, tms: int, tdi: int) -> None:
        state = self._state
        self._state = following = _NEXT[state][tms]
        if state in (_SHIFT_DR, _SHIFT_IR):
            self._register = (self._register | tdi << self._length) >> 1
        elif state == _CAPTURE_IR:
            self._register, self._length = 1, _IR_LENGTH
        elif state == _CAPTURE_DR and self._instruction == IDCODE:
            self._register, self._length = _ID, 32
        elif state == _CAPTURE_DR:
            self._register, self._length = self._chip.capture(self._instruction, not tms)
        elif following == _UPDATE_DR:
            self._chip.update(self._instruction, self._register)
        elif following == _UPDATE_IR:
            self._instruction = self._register
        elif following == _RESET:
            self.reset()
