"""Lets gdb debug one emulated mote."""

from desync_hil.emulator.gdb.server import GdbServer

__all__ = ["GdbServer"]
