"""Ends a loop that never touches a register, which no callback can see."""

import sys
import threading
import time
import weakref
from typing import Protocol

from desync_hil.emulator.board import Board
from desync_hil.emulator.crash import Misuse
from desync_hil.emulator.native import Native

_INTERVAL = 0.1
# Processor time, so that a busy or suspended host is not taken for a stalled mote.
_PATIENCE = 0.5


class Watched(Protocol):
    running: Board | None
    thread: int


def watch(world: Watched) -> threading.Event:
    """Watch from a thread, until the returned event is set or the world is gone."""
    done = threading.Event()
    arguments = (weakref.ref(world), done)
    threading.Thread(target=_watch, args=arguments, name="stall watch", daemon=True).start()
    return done


def _position(world: Watched | None) -> tuple[Board, float] | None:
    """Where the world stands, if it is inside the guest's code."""
    board = world.running if world else None
    frame = sys._current_frames().get(world.thread) if world else None
    if board and frame and frame.f_code is Native.start.__code__:
        return board, board.timeline.now
    return None


def _watch(world: weakref.ref[Watched], done: threading.Event) -> None:
    last, since = None, 0.0
    while not done.wait(_INTERVAL) and world():
        position = _position(world())
        if position is None or position != last:
            last, since = position, time.process_time()
        elif time.process_time() - since > _PATIENCE:
            position[0].cpu.abort(Misuse("endless loop that neither idles nor uses a register"))
            last = None
