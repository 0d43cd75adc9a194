"""What can be broken and seen inside an iMote2. The emulator and its users share these types."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

SRAM = range(0x5C00_0000, 0x5C04_0000)
SMALLEST_STACK = 256  # bytes; a variable of this size may be a thread's stack


class Defect(enum.IntFlag):
    """The parts of a board that can be broken. The emulator's board.h says what each one does."""

    NONE = 0
    PMIC_MUTE = 1
    I2C_STUCK = 2
    RADIO_MUTE = 4
    CRYSTAL_DEAD = 8
    SSP_STUCK = 16
    HALF_SPEED = 32
    SFD_UNSEEN = 64


class Stretch(NamedTuple):
    """A time in which no IRQ could be taken. Idle ends one, and start-up is not counted."""

    seconds: float
    began: float
    pc: int  # from its midst, or from its end if it was shorter than about 0.2 ms
    caller: int  # the link register at that moment
    sources: frozenset[int]  # the interrupts that a handler was entered for


class Finding(NamedTuple):
    """How often the emulator saw one kind of fault, and where it first did."""

    times: int
    pc: int
    address: int  # in the variable, or 0
    text: str


@dataclass(frozen=True)
class Inspection:
    """What the emulator has seen inside one board. The record outlasts resets."""

    longest_handler: Stretch | None
    longest_masked: Stretch | None  # outside any handler
    lowest_stack: dict[str, int]  # by processor mode, for those that have used a stack
    first_stack: dict[str, int]  # the same at each mode's first store, for stacks in SRAM
    frames_sent: int
    sent_with: frozenset[tuple[int | None, int]]  # channel (None between two) and PA_LEVEL
    listening_on: int | None  # the channel just now, if the receiver is on and tuned to one
    uart_overruns: int  # bytes lost
    radio_overflows: int
    guarded: Finding | None  # writes to guarded addresses, or on from one variable into the next
    race: Finding | None  # stores that undid a handler's
    misuse: Finding | None  # of a chip, against its data sheet
    doubtful: Finding | None  # uses that a published driver makes too, or that no text forbids
    unmodelled: Finding | None  # settings whose effect the emulator lacks
    careless: Finding | None  # precautions that were left out
