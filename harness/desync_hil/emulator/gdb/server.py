"""A gdb server for one mote: attach() it to each new rack, tell it of each load(), and close() it.

It looks at its port between two calls of the library, and while the mote is stopped it answers gdb
from inside Emulator.run(), so the rack and the harness stand still.

gdb is told of another image as if the program had called exec(). It then reads the new symbols by
itself, and finds its breakpoints in them again.
"""

import contextlib
import os
import re
import struct
from collections.abc import Callable

from desync_hil.emulator.emulator import Emulator
from desync_hil.emulator.gdb.debugger import Debugger, Point, Reason, Use
from desync_hil.emulator.gdb.link import HOST, PACKET_SIZE, Link, Notice, listen
from desync_hil.emulator.gdb.symbols import SymbolFiles
from desync_hil.emulator.native import HostEvent, Outcome, RunResult
from desync_hil.escape import escape

_OK, _ERROR, _UNKNOWN = "OK", "E01", ""
# Stop replies, by gdb's numbers for no signal, SIGINT, SIGTRAP and SIGABRT.
_STOPPED, _INTERRUPTED, _TRAPPED, _ABORTED = "T00", "T02", "T05", "T06"
_FEATURES = (
    f"PacketSize={PACKET_SIZE:x};qXfer:features:read+;qXfer:exec-file:read+;exec-events+;"
    "vContSupported+"
)
_CORE_REGISTERS = {f"r{number}": "uint32" for number in range(13)}
_CORE_REGISTERS |= {"sp": "data_ptr", "lr": "uint32", "pc": "code_ptr", "cpsr": "uint32"}
_TARGET = (
    "<target><architecture>xscale</architecture><osabi>none</osabi>"
    '<feature name="org.gnu.gdb.arm.core">'
    + "".join(f'<reg name="{n}" bitsize="32" type="{t}"/>' for n, t in _CORE_REGISTERS.items())
    + '</feature><feature name="desync-hil.rack">'
    '<reg name="rack_time" bitsize="64" type="ieee_double" group="general" save-restore="no"/>'
    "</feature></target>"
)
# The types in a Z packet.
_SOFTWARE_BREAKPOINT, _HARDWARE_BREAKPOINT = 0, 1
_WATCHPOINTS = {2: Use.WRITES, 3: Use.READS, 4: Use.READS | Use.WRITES}
_WATCHES = {Use.WRITES: "watch", Use.READS: "rwatch", Use.READS | Use.WRITES: "awatch"}
_FINDINGS = {
    Reason.OVERRUN: "this instruction has written past the end of the variable at or before",
    Reason.STACK_OVERRUN: "this instruction has run the stack into the variable at",
    Reason.RACE: "this instruction has overwritten an interrupt handler's change to",
}
_FAULTS = HostEvent.CRASH | HostEvent.LIMIT
_NUMBER = "0*([0-9a-fA-F]{1,8})"


class GdbServer:
    def __init__(
        self,
        mote: int,
        port: int,
        say: Callable[[str], None],
        standing_still: Callable[[], contextlib.AbstractContextManager[None]],
    ) -> None:
        """Prepare to serve a mote. `say` tells the user, and stops are spent in
        `standing_still`.
        """
        listen(port).close()  # it opens later, as gdb retries a closed port but not a silent one
        self.mote = mote
        self._port = port
        self._say = say
        self._standing_still = standing_still
        self._debugger = Debugger()
        self._numbers: list[int] = []  # of the motes, in the library's order
        self._origin = 0.0
        self._link: Link | None = None
        self._files = SymbolFiles()
        self._name, self._elf = "", b""  # of the mote's image
        self._elf_in_gdb = b""
        self._follows_exec = False
        self._is_awaited = False  # whether a gdb has resumed the mote, and waits for it to stop
        self._is_interrupted = False  # by a Ctrl-C that crossed a stop reply

    def attach(self, emulator: Emulator, origin: float = 0) -> None:
        """Debug the mote in this emulator, whose clock starts at the rack time `origin`."""
        self._numbers, self._origin = list(emulator.boards), origin
        self._debugger.attach(emulator.boards[self.mote])
        emulator.supervise(self._review)

    def load(self, name: str, elf: bytes) -> None:
        """The mote is about to start this image. `elf` is empty if it has no symbols."""
        self._name, self._elf = name, elf
        self._debugger.stop_at_reset()

    def close(self, exit_status: int) -> None:
        if self._link:
            if self._is_awaited:
                self._link.send(f"W{exit_status % 256:02x}")
            self._link.close()
        self._files.close()

    # When to stop

    def _review(self, outcome: int, result: RunResult) -> None:
        if outcome == Outcome.SUSPENDED:
            self._take_hit()
        elif outcome == Outcome.HAS_EVENTS and result.host_events & _FAULTS:
            self._take_fault(result)
        if self._link:
            message = self._link.receive(wait=False)
            if message is not None:
                self._take_message(message)

    def _take_hit(self) -> None:
        reason, uses, address = self._debugger.hit
        if self._link is None:
            self._link = Link(self._port)
            self._invite("is stopped before its first instruction")
            self._stop(_TRAPPED)
        elif not self._is_awaited:
            self._debugger.resume()
        elif reason is Reason.RESET:
            self._take_reset()
        elif reason is Reason.WATCHPOINT:
            self._stop(f"{_TRAPPED}{_WATCHES[uses]}:{address:x};")
        elif reason in _FINDINGS:
            self._print(f"mote {self.mote}: {_FINDINGS[reason]} 0x{address:08x}")
            self._stop(_ABORTED, looks_back=True)
        else:
            self._stop(_TRAPPED)

    def _take_reset(self) -> None:
        if self._elf != self._elf_in_gdb:
            self._print(f"mote {self.mote} is about to start {self._name}")
            self._stop(_STOPPED)
        elif self._debugger.is_stepping:
            self._print(f"mote {self.mote} has been reset")
            self._stop(_STOPPED)
        else:
            self._debugger.resume()

    def _take_fault(self, result: RunResult) -> None:
        mote, cause = self._numbers[result.board], result.fault.decode()
        if not result.host_events & HostEvent.CRASH:
            cause = f"the emulator does not model {cause}"
        if self._is_awaited:
            self._print(f"mote {mote} stopped at PC 0x{result.pc:08x}: {cause}")
            if mote == self.mote:
                self._stop(_ABORTED, looks_back=True)

    def _take_message(self, message: bytes | Notice) -> None:
        """Act on a message that has come from gdb while the mote runs."""
        if isinstance(message, bytes):  # a new gdb
            self._is_awaited = False
            self._stop(_TRAPPED, first_packet=message)
        elif message is Notice.INTERRUPT and self._is_awaited:
            self._stop(_INTERRUPTED)
        elif self._is_awaited:
            self._detach()
            self._invite("has lost its gdb, and runs on")

    def _stop(
        self, reply: str, looks_back: bool = False, first_packet: bytes | None = None
    ) -> None:
        if self._is_awaited and self._follows_exec and self._elf != self._elf_in_gdb:
            self._debugger.points.clear()  # gdb takes them for gone, sets them again and resumes
            self._serve(f"{_TRAPPED}exec:{os.fsencode(self._files.path(self._elf)).hex()};")
            if not self._is_awaited:
                return
        self._debugger.looks_back = looks_back
        self._serve(reply, first_packet)

    # While the mote is stopped

    def _serve(self, stop_reply: str, first_packet: bytes | None = None) -> None:
        """Answer gdb until it lets the mote run."""
        assert self._link
        link, has_spoken = self._link, self._is_awaited
        self._elf_in_gdb = self._elf
        if self._is_awaited:
            link.send(stop_reply)
        self._is_awaited = False
        try:
            with self._standing_still():
                while True:
                    message = link.receive(wait=True) if first_packet is None else first_packet
                    first_packet = None
                    if isinstance(message, bytes):
                        has_spoken = True
                        reply = self._answer(message.decode("latin-1"))
                        if reply is None:
                            return
                        link.send(reply)
                    elif message is Notice.INTERRUPT:
                        self._is_interrupted = has_spoken
                    elif has_spoken:
                        has_spoken = self._is_interrupted = False
                        self._debugger.points.clear()
                        self._invite("has lost its gdb, and is still stopped")
        except BaseException:  # such as Ctrl-C in pytest, whose clean-up must not stop again
            self._detach()
            raise

    def _answer(self, packet: str) -> str | None:
        """Return the reply to a packet, or None if the packet lets the mote run."""
        debugger = self._debugger
        if packet == "?":
            return _TRAPPED
        if packet == "g":
            return struct.pack("<17Id", *debugger.registers, self._origin + debugger.seconds).hex()
        if found := re.fullmatch(f"P{_NUMBER}=([0-9a-fA-F]{{8}})", packet):
            value = int.from_bytes(bytes.fromhex(found[2]), "little")
            return _OK if debugger.set_register(int(found[1], 16), value) else _ERROR
        if found := re.fullmatch(f"m{_NUMBER},{_NUMBER}", packet):
            count = min(int(found[2], 16), PACKET_SIZE // 2)
            return debugger.read(int(found[1], 16), count).hex() or _ERROR
        if found := re.fullmatch(f"M{_NUMBER},{_NUMBER}:((?:[0-9a-fA-F]{{2}})*)", packet):
            address, data = int(found[1], 16), bytes.fromhex(found[3])
            is_whole = len(data) == int(found[2], 16)
            return _OK if is_whole and debugger.write(address, data) else _ERROR
        if found := re.fullmatch(f"([Zz]){_NUMBER},{_NUMBER},{_NUMBER}", packet):
            type, address, size = (int(each, 16) for each in found.groups()[1:])
            return self._change_point(type, address, size, is_wanted=found[1] == "Z")
        if found := re.fullmatch(r"(?:vCont;)?([cs]|[CS][0-9a-fA-F]{2})(?:[:;].*)?", packet):
            return self._resume(step=found[1][0] in "sS")
        if packet.partition(";")[0] == "D":
            assert self._link
            self._link.send(_OK)
            self._detach()
            return None
        if packet == "k":
            raise KeyboardInterrupt("gdb has killed the run")
        return _ERROR if packet.startswith(tuple("GPmMZzcCsS")) else self._answer_query(packet)

    def _change_point(self, type: int, address: int, size: int, is_wanted: bool) -> str:
        """Set or remove a breakpoint or watchpoint. The protocol lets a client repeat either
        request, to no further effect.
        """
        if type in (_SOFTWARE_BREAKPOINT, _HARDWARE_BREAKPOINT):
            # Its size and the lowest bit of its address only say whether the code is Thumb.
            point = Point(Use.RUNS, address & ~1, 0, is_hardware=type == _HARDWARE_BREAKPOINT)
        elif type not in _WATCHPOINTS:
            return _UNKNOWN
        elif size:
            point = Point(_WATCHPOINTS[type], address, size)
        else:
            return _ERROR
        if is_wanted:
            self._debugger.points.add(point)
        else:
            self._debugger.points.discard(point)
        return _OK

    def _answer_query(self, packet: str) -> str:
        if packet.startswith("qSupported"):
            self._follows_exec = "exec-events+" in packet
            return _FEATURES
        if found := re.fullmatch(f"qXfer:(features|exec-file):read:.*:{_NUMBER},{_NUMBER}", packet):
            text = _TARGET if found[1] == "features" else self._files.path(self._elf)
            start, count = int(found[2], 16), int(found[3], 16)
            return ("m" if start + count < len(text) else "l") + text[start : start + count]
        fixed = {"vCont?": "vCont;c;C;s;S", "qAttached": "1"}  # so `quit` detaches
        return fixed.get(packet, _UNKNOWN)

    def _resume(self, step: bool) -> str | None:
        if self._is_interrupted:  # or a breakpoint whose condition is false would swallow it
            self._is_interrupted = False
            return _INTERRUPTED
        if step and self._debugger.looks_back:  # the instruction has run already
            self._debugger.looks_back = False
            return _TRAPPED
        self._debugger.resume(step)
        self._is_awaited = True
        return None

    def _detach(self) -> None:
        assert self._link
        self._link.hang_up()
        self._is_awaited = self._is_interrupted = False
        self._debugger.points.clear()
        self._debugger.resume()

    def _print(self, text: str) -> None:
        """Print in gdb's console, which only takes text while gdb waits for a stop."""
        assert self._link
        self._link.send("O" + f"{escape(text)}\n".encode().hex())

    def _invite(self, state: str) -> None:
        assert self._link
        command = f"gdb-multiarch -ex 'set sysroot' -ex 'target remote {HOST}:{self._link.port}'"
        self._say(f"mote {self.mote} {state}. Attach with:\n  {command}")
