"""The C library in core/: where it is, how a checkout builds it, and its functions.

This package declares the library's functions, structures and constants a second time, for ctypes.
tests/emulator/test_mirrors.py has the C compiler check each of them against the headers.
"""

import ctypes
import enum
import functools
import weakref
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int64, c_size_t, c_uint32, c_uint64
from ctypes import c_void_p as pointer
from pathlib import Path
from typing import Any

from desync_hil.building import CHECKOUT, IN_WHEEL, build_once
from desync_hil.errors import RackError

SECOND = 10**12  # the library counts picoseconds
NEVER = 3 << 61

_SOURCE = Path(__file__).with_name("core")
_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # as in emulator.h: the result, then the parameters
    "emulator_new": (pointer, c_uint32, c_double),
    "emulator_free": (None, pointer),
    "emulator_board": (pointer, pointer, c_uint32, pointer, c_double),
    "emulator_run": (c_uint32, pointer, c_int64, pointer),
    "emulator_seed_air": (None, pointer, c_uint64),
    "emulator_set_room": (None, pointer, pointer, pointer, c_double, c_double, c_uint32),
    "emulator_set_air": (None, pointer, c_double, c_uint32, c_char_p),
    "host_set_power": (None, pointer, c_bool, c_uint64),
    "host_reset": (None, pointer, c_uint32),
    "host_raise_pmic_events": (None, pointer, c_uint32),
    "host_break": (None, pointer, c_uint32, c_uint32, c_uint32),
    "host_hold": (None, pointer, c_int64),
    "host_send": (c_bool, pointer, c_char_p, c_size_t),
    "host_query": (c_int64, pointer, c_uint32),
    "host_set_state": (None, pointer, c_uint32, c_bool),
    "host_resume": (None, pointer, c_uint32, c_uint32, pointer, c_uint32),
    "host_register": (POINTER(c_uint32), pointer, c_uint32, c_uint32),
    "host_read": (c_int64, pointer, c_uint32, c_uint32),
    "host_write": (c_bool, pointer, c_uint32, c_uint32, c_uint32),
    "host_inspect": (None, pointer, pointer, c_bool),
    "host_watch": (None, pointer, pointer),
    "host_cover": (None, pointer, pointer),
    "debugger_attach": (None, pointer, pointer),
    "debugger_peek": (c_int64, pointer, c_uint32),
}


class Outcome(enum.IntEnum):
    REACHED = 0
    PAUSED = 1
    HAS_EVENTS = 2
    SUSPENDED = 3  # by the debugger, in mid-turn


class HostEvent(enum.IntEnum):
    """The bits that tell the host what a board has done. They are no IntFlag, which would be too
    slow for each byte of output.
    """

    CRASH = 1
    LIMIT = 2
    BREAKPOINT = 4
    BKPT = 8
    RESET = 16
    OUTPUT = 32
    SUSPENDED = 64


class RunResult(ctypes.Structure):
    _fields_ = (
        ("now", c_int64),
        ("board", c_uint32),
        ("host_events", c_uint32),
        ("pc", c_uint32),
        ("output_count", c_uint32),
        ("fault", c_char_p),
        ("output", POINTER(ctypes.c_char)),
    )


@functools.cache
def library() -> ctypes.CDLL:
    """Load the wheel's library or, in a checkout, one that is built from core/ as it is now."""
    path = IN_WHEEL / "emulator.so"
    if not path.exists():
        sources = sorted(_SOURCE.glob("*.[ch]"))
        path = build_once(_SOURCE, sources, CHECKOUT / "build" / path.name)
    try:
        loaded = ctypes.CDLL(str(path))  # its calls release the GIL
    except OSError as error:
        raise RackError(
            f"the emulator's library does not load ({error}); if it was built on another kind "
            "of machine, install desync-hil from its source here"
        ) from None
    for name, (result, *parameters) in _FUNCTIONS.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, parameters
    return loaded


class Allocation:
    """An emulator in the library, and the buffers it points into. Both last as long as this."""

    def __init__(self, boards: int, cost_scale: float) -> None:
        self.pointer: int = library().emulator_new(boards, cost_scale)
        if not self.pointer:
            raise RackError(f"this machine has not the memory to emulate {boards} motes")
        self._buffers: dict[object, object] = {}
        weakref.finalize(self, library().emulator_free, self.pointer).atexit = False

    def lend(self, purpose: object, buffer: Any) -> int | None:
        """The address of a buffer, which is kept until another is lent for the same purpose."""
        view = None if buffer is None else ctypes.c_char.from_buffer(buffer)
        self._buffers[purpose] = view
        return None if view is None else ctypes.addressof(view)
