"""Direct calls into Unicorn's C library.

The Python binding's wrappers cost several times the call itself, and a rack makes
millions of these calls.
"""

import ctypes
from collections.abc import Callable
from ctypes import c_int, c_size_t, c_uint, c_uint32, c_uint64, c_void_p

from unicorn import arm_const, unicorn_const
from unicorn.unicorn_py3.unicorn import Uc, uclib

_Read = ctypes.CFUNCTYPE(c_uint64, c_void_p, c_uint64, c_uint, c_void_p)
_Write = ctypes.CFUNCTYPE(None, c_void_p, c_uint64, c_uint, c_uint64, c_void_p)
_Code = ctypes.CFUNCTYPE(None, c_void_p, c_uint64, c_uint32, c_void_p)

_quick = ctypes.PyDLL(uclib._name)  # keeps the GIL
_start = ctypes.CDLL(uclib._name).uc_emu_start  # frees it, so that a stall can be noticed
_start.argtypes = [c_void_p, c_uint32, c_void_p, c_void_p, c_void_p]
_reg_read = _quick.uc_reg_read
_reg_write_batch = _quick.uc_reg_write_batch
_stop = _quick.uc_emu_stop

_PC = arm_const.UC_ARM_REG_PC
_CPSR = arm_const.UC_ARM_REG_CPSR
# In this order: the mode must change before its banked registers are written.
_ENTRY_REGISTERS = (c_int * 4)(_CPSR, arm_const.UC_ARM_REG_SPSR, arm_const.UC_ARM_REG_LR, _PC)


class Native:
    """The hot calls on one Unicorn engine."""

    def __init__(self, engine: Uc) -> None:
        self._handle = engine._uch
        self._word = c_uint32()
        self._word_pointer = ctypes.byref(self._word)
        self._entry = (c_uint32 * 4)()
        first = ctypes.addressof(self._entry)
        self._entry_pointers = (c_void_p * 4)(*range(first, first + 16, 4))
        self._callbacks: list[object] = []  # C holds no reference to them

    def start(self, pc: int) -> int:
        """Run until stopped; the result is Unicorn's error code."""
        error: int = _start(self._handle, pc, None, None, None)
        return error

    def stop(self) -> None:
        """From a bus callback, this leaves the PC at the access, which runs again on resume."""
        _stop(self._handle)

    def pc(self) -> int:
        _reg_read(self._handle, _PC, self._word_pointer)
        return self._word.value

    def cpsr(self) -> int:
        _reg_read(self._handle, _CPSR, self._word_pointer)
        return self._word.value

    def enter_exception(self, cpsr: int, spsr: int, lr: int, pc: int) -> None:
        self._entry[:] = [cpsr, spsr, lr, pc]
        _reg_write_batch(self._handle, _ENTRY_REGISTERS, self._entry_pointers, 4)

    def map_bus(
        self,
        base: int,
        size: int,
        read: Callable[[object, int, int, object], int],
        write: Callable[[object, int, int, int, object], None],
    ) -> None:
        reader, writer = _Read(read), _Write(write)
        self._callbacks += reader, writer
        uclib.uc_mmio_map(self._handle, base, size, reader, None, writer, None)

    def hook(self, address: int, action: Callable[[object, int, int, object], None]) -> None:
        """Call `action` before the instruction at `address`."""
        callback = _Code(action)
        self._callbacks.append(callback)
        handle, kind = ctypes.byref(c_size_t()), unicorn_const.UC_HOOK_CODE
        where = c_uint64(address)
        uclib.uc_hook_add(self._handle, handle, kind, callback, None, where, where)
