"""What only an emulator can see of a running program."""

import ctypes
import enum
import mmap
import re
from ctypes import c_int64, c_uint32

from desync_hil.emulator import flash
from desync_hil.emulator.native import SECOND, library
from desync_hil.imote2 import SRAM, Finding, Inspection, Stretch

_MODES = ("user", "fiq", "irq", "supervisor", "abort", "undefined")
_CHANNELS = (*range(11, 27), None)


class RawStretch(ctypes.Structure):
    _fields_ = (
        ("began", c_int64),
        ("length", c_int64),
        ("pc", c_uint32),
        ("caller", c_uint32),
        ("sources", c_uint32),
    )


class RawFinding(ctypes.Structure):
    _fields_ = (
        ("count", c_uint32),
        ("pc", c_uint32),
        ("address", c_uint32),
        ("text", ctypes.c_char * 116),
    )


class FindingKind(enum.IntEnum):
    OVERRUN_OF_VARIABLE = 0
    RACE = 1
    MISUSE = 2
    DOUBTFUL = 3
    UNMODELLED = 4
    CARELESS = 5


class RawInspection(ctypes.Structure):  # as in core/monitor.h
    _fields_ = (
        ("longest_handler", RawStretch),
        ("longest_masked", RawStretch),
        ("lowest_stack", c_uint32 * len(_MODES)),
        ("first_stack", c_uint32 * len(_MODES)),
        ("power_levels", c_uint32 * len(_CHANNELS)),
        ("listening_on", c_uint32),
        ("frames_sent", c_uint32),
        ("uart_overruns", c_uint32),
        ("radio_overflows", c_uint32),
        ("findings", RawFinding * len(FindingKind)),
    )


def _bits(mask: int) -> frozenset[int]:
    return frozenset(bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def _stretch(raw: RawStretch) -> Stretch | None:
    times = raw.length / SECOND, raw.began / SECOND
    return Stretch(*times, raw.pc, raw.caller & ~1, _bits(raw.sources)) if raw.length else None


def _finding(raw: RawFinding) -> Finding | None:
    return Finding(raw.count, raw.pc, raw.address, raw.text.decode()) if raw.count else None


def inspect_board(board: int, afresh: bool) -> Inspection:
    raw = RawInspection()
    library().host_inspect(board, ctypes.byref(raw), afresh)
    levels = zip(_CHANNELS, raw.power_levels, strict=True)
    return Inspection(
        longest_handler=_stretch(raw.longest_handler),
        longest_masked=_stretch(raw.longest_masked),
        lowest_stack={mode: sp for mode, sp in zip(_MODES, raw.lowest_stack, strict=True) if sp},
        first_stack={mode: sp for mode, sp in zip(_MODES, raw.first_stack, strict=True) if sp},
        frames_sent=raw.frames_sent,
        sent_with=frozenset((channel, level) for channel, mask in levels for level in _bits(mask)),
        listening_on=raw.listening_on or None,
        uart_overruns=raw.uart_overruns,
        radio_overflows=raw.radio_overflows,
        guarded=_finding(raw.findings[FindingKind.OVERRUN_OF_VARIABLE]),
        race=_finding(raw.findings[FindingKind.RACE]),
        misuse=_finding(raw.findings[FindingKind.MISUSE]),
        doubtful=_finding(raw.findings[FindingKind.DOUBTFUL]),
        unmodelled=_finding(raw.findings[FindingKind.UNMODELLED]),
        careless=_finding(raw.findings[FindingKind.CARELESS]),
    )


class Coverage:
    """The instructions in flash or SRAM that have run, on all the boards that share this record."""

    def __init__(self) -> None:
        # By half-word: those of the flash, and then those of SRAM.
        self.sizes = mmap.mmap(-1, (flash.SIZE + len(SRAM)) // 2, access=mmap.ACCESS_COPY)

    def blocks(self, end: int) -> set[tuple[int, int]]:
        """Return the address and size of each unbroken run of executed instructions, in SRAM or in
        the flash below `end`.
        """
        runs: list[tuple[int, int]] = []
        parts = (0, self.sizes[: (end + 1) // 2]), (SRAM.start, self.sizes[flash.SIZE // 2 :])
        for start, sizes in parts:
            for found in re.finditer(rb"[^\0]", sizes):
                address, size = start + 2 * found.start(), found[0][0]
                if runs and sum(runs[-1]) == address:
                    runs[-1] = (runs[-1][0], runs[-1][1] + size)
                else:
                    runs.append((address, size))
        return set(runs)
