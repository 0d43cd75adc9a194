"""What only an emulator can see of a running program."""

import ctypes
import mmap
from ctypes import c_int64, c_uint32
from dataclasses import dataclass
from typing import NamedTuple

from desync_hil.emulator import flash
from desync_hil.emulator.native import SECOND, library

_MODES = ("user", "fiq", "irq", "supervisor", "abort", "undefined")
_CHANNELS = (*range(11, 27), None)


class Stretch(NamedTuple):
    """A time in which no IRQ could be taken. Idle ends one, and start-up is not counted."""

    seconds: float
    began: float
    pc: int  # from its midst, or from its end if it was shorter than about 0.2 ms
    caller: int  # the link register at that moment
    sources: frozenset[int]  # the interrupts that a handler was entered for


class Finding(NamedTuple):
    """How often something was seen, and the first time."""

    times: int
    pc: int
    address: int  # in the variable, or 0
    text: str


@dataclass(frozen=True)
class Observations:
    """One board's record. It outlasts resets."""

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
    cleared: Finding | None  # the same where the store was of 0
    unset: Finding | None  # reads of a stack variable that was never set, just before a comparison
    misuse: Finding | None  # of a chip, against its data sheet
    unmodelled: Finding | None  # settings whose effect the emulator lacks
    careless: Finding | None  # precautions that were left out


class _Stretch(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("began", "length")),
        *((name, c_uint32) for name in ("pc", "caller", "sources")),
    )


class _Finding(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("count", "pc", "address")),
        ("text", ctypes.c_char * 116),
    )


class _Observations(ctypes.Structure):  # as in core/observe.h
    _fields_ = (
        ("longest_handler", _Stretch),
        ("longest_masked", _Stretch),
        ("lowest_stack", c_uint32 * len(_MODES)),
        ("first_stack", c_uint32 * len(_MODES)),
        ("power_levels", c_uint32 * len(_CHANNELS)),
        *((name, c_uint32) for name in ("listening_on", "frames_sent")),
        *((name, c_uint32) for name in ("uart_overruns", "radio_overflows")),
        *(
            (name, _Finding)
            for name in ("guarded", "race", "cleared", "unset", "misuse", "unmodelled", "careless")
        ),
    )


def _bits(mask: int) -> frozenset[int]:
    return frozenset(bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def _stretch(raw: _Stretch) -> Stretch | None:
    times = raw.length / SECOND, raw.began / SECOND
    return Stretch(*times, raw.pc, raw.caller & ~1, _bits(raw.sources)) if raw.length else None


def _finding(raw: _Finding) -> Finding | None:
    return Finding(raw.count, raw.pc, raw.address, raw.text.decode()) if raw.count else None


def observe(board: int, afresh: bool) -> Observations:
    raw = _Observations()
    library().outside_observe(board, ctypes.byref(raw), afresh)
    levels = zip(_CHANNELS, raw.power_levels, strict=True)
    return Observations(
        longest_handler=_stretch(raw.longest_handler),
        longest_masked=_stretch(raw.longest_masked),
        lowest_stack={mode: sp for mode, sp in zip(_MODES, raw.lowest_stack, strict=True) if sp},
        first_stack={mode: sp for mode, sp in zip(_MODES, raw.first_stack, strict=True) if sp},
        frames_sent=raw.frames_sent,
        sent_with=frozenset((channel, level) for channel, mask in levels for level in _bits(mask)),
        listening_on=raw.listening_on or None,
        uart_overruns=raw.uart_overruns,
        radio_overflows=raw.radio_overflows,
        guarded=_finding(raw.guarded),
        race=_finding(raw.race),
        cleared=_finding(raw.cleared),
        unset=_finding(raw.unset),
        misuse=_finding(raw.misuse),
        unmodelled=_finding(raw.unmodelled),
        careless=_finding(raw.careless),
    )


class Coverage:
    """The instructions in flash that have run, on any board that was given this."""

    def __init__(self) -> None:
        self.sizes = mmap.mmap(-1, flash.SIZE // 2, access=mmap.ACCESS_COPY)  # by half-word

    def blocks(self, end: int) -> set[tuple[int, int]]:
        """The address and size of each unbroken run of them below `end`."""
        runs: list[tuple[int, int]] = []
        for half, size in enumerate(self.sizes[: (end + 1) // 2]):
            if size and runs and sum(runs[-1]) == 2 * half:
                runs[-1] = (runs[-1][0], runs[-1][1] + size)
            elif size:
                runs.append((2 * half, size))
        return set(runs)
