"""What the control socket can do to the rack. Every argument arrives as a word."""

import inspect
import os
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial

from desync_hil.emulator import flash
from desync_hil.emulator.board import Board
from desync_hil.emulator.standin.adapter import CONDITIONS
from desync_hil.emulator.standin.cable import Cable
from desync_hil.emulator.standin.faults import DAMAGE
from desync_hil.emulator.standin.rack import StandIn
from desync_hil.errors import InputError
from desync_hil.imote2 import Defect
from desync_hil.testbed.fields import suggest

_READ_LIMIT = 1 << 20
_PARTS = {
    "nothing": Defect.NONE,
    "pmic": Defect.PMIC_MUTE,
    "radio": Defect.RADIO_MUTE,
    "crystal": Defect.CRYSTAL_DEAD,
    "sfd": Defect.SFD_UNSEEN,
}


def _choice(word: str, choices: Collection[str]) -> str:
    if word not in choices:
        raise InputError(f"{word!r} is not known here; {suggest(word, choices)}")
    return word


def _is_on(word: str) -> bool:
    return _choice(word, ("on", "off")) == "on"


def _number(word: str, what: str, low: int, high: int) -> int:
    if re.fullmatch(r"[0-9]{1,12}|0x[0-9a-fA-F]{1,12}", word):
        value = int(word, 16 if "x" in word else 10)
        if low <= value <= high:
            return value
    raise InputError(f"{what} must be a whole number from {low} to {high}, not {word!r}")


class Actions:
    def __init__(self, rack: StandIn) -> None:
        self._rack = rack
        self._table: dict[str, Callable[..., object]] = {
            "status": self._status,
            "power": self._power,
            "reset": self._reset,
            "unplug": self._unplug,
            "plug": self._plug,
            "swap": self._swap,
            "mute": self._mute,
            "inject": self._inject,
            **{kind: partial(self._damage, kind) for kind in DAMAGE},
            "cut": self._cut,
            "mend": self._mend,
            "jtag": self._jtag,
            "break": self._break,
            "read-flash": self._read_flash,
        }

    def perform(self, words: Sequence[str]) -> object:
        """Do the action that the words name, and return its result as JSON types.

        Wrong words raise InputError.
        """
        name, *arguments = words or [""]
        action = self._table[_choice(name, self._table)]
        signature = inspect.signature(action)
        try:
            signature.bind(*arguments)
        except TypeError:
            usage = (
                each.name.upper() if each.default is each.empty else f"[{each.name.upper()}]"
                for each in signature.parameters.values()
            )
            raise InputError(f"usage: {name} {' '.join(usage)}") from None
        return action(*arguments)

    def _board(self, mote: str) -> Board:
        boards = self._rack.emulator.boards
        number = _number(mote, "a mote's id", 0, 0xFFFE)
        if number not in boards:
            raise InputError(f"there is no mote {number}; there are {', '.join(map(str, boards))}")
        return boards[number]

    def _cable(self, mote: str) -> Cable:
        return self._rack.cables[self._board(mote).number]

    def _status(self, mote: str) -> dict[str, object]:
        rack, board, cable = self._rack, self._board(mote), self._cable(mote)
        adapter = rack.adapters[board.number]
        uid = board.flash.array[flash.UNIQUE_ID_ADDRESS : flash.UNIQUE_ID_ADDRESS + 4]
        return {
            "rack_seconds": rack.emulator.now,
            "powered": board.powered,
            "cpu": board.cpu.state.name.lower(),
            "uid": int.from_bytes(uid, "little"),
            "port": str(cable.link) if cable.plugged else None,
            "faults_pending": len(cable.to_host) + len(cable.to_mote),
            "crashes": rack.crashes[board.number],
            "jtag_connected": adapter.connected,
            "jtag_connections": adapter.connections,
            "flash_erases": board.flash_erases,
        }

    def _power(self, mote: str, state: str) -> None:
        self._board(mote).set_power(_is_on(state))

    def _reset(self, mote: str) -> None:
        self._board(mote).reset()

    def _unplug(self, mote: str) -> None:
        self._cable(mote).unplug()

    def _plug(self, mote: str, name: str = "") -> str:
        cable = self._cable(mote)
        if cable.plugged:
            raise InputError(f"mote {mote} is plugged in already, as {cable.link}")
        if name and not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
            raise InputError(f"{name!r} is no name for a port; use letters, digits, '.' and '-'")
        link = self._rack.folder / name if name else cable.link
        if os.path.lexists(link):
            raise InputError(f"{link} is taken; give another name")
        cable.plug(link)
        return str(link)

    def _swap(self, mote: str, other: str) -> None:
        first, second = self._cable(mote), self._cable(other)
        first.board, second.board = second.board, first.board
        for cable in (first, second):
            self._rack.cables[cable.board.number] = cable

    def _mute(self, mote: str, state: str) -> None:
        self._cable(mote).muted = _is_on(state)

    def _inject(self, mote: str, hex: str) -> None:
        try:
            data = bytes.fromhex(hex)
        except ValueError:
            raise InputError(f"{hex[:40]!r} is not pairs of hex digits, such as 7e45") from None
        self._cable(mote).inject(data)

    def _damage(self, kind: str, mote: str, direction: str, unit: str, n: str) -> None:
        cable = self._cable(mote)
        ways = {"to-host": cable.to_host, "to-mote": cable.to_mote}
        faults = ways[_choice(direction, ways)]
        orders = {"bytes": faults.next_bytes, "chunk": faults.nth_chunk}
        orders[_choice(unit, orders)](DAMAGE[kind], _number(n, "N", 1, 10**9))

    def _cut(self, sender: str, receiver: str) -> None:
        self._rack.emulator.air.cut.add((self._board(sender).number, self._board(receiver).number))

    def _mend(self, sender: str, receiver: str) -> None:
        self._rack.emulator.air.cut.discard(
            (self._board(sender).number, self._board(receiver).number)
        )

    def _jtag(self, mote: str, condition: str) -> None:
        self._rack.adapters[self._board(mote).number].condition = _choice(condition, CONDITIONS)

    def _break(self, mote: str, part: str) -> None:
        self._board(mote).set_defects(_PARTS[_choice(part, _PARTS)])

    def _read_flash(self, mote: str, address: str, length: str) -> str:
        start = _number(address, "the address", 0, flash.SIZE - 1)
        count = _number(length, "the length", 1, min(_READ_LIMIT, flash.SIZE - start))
        return self._board(mote).flash.array[start : start + count].hex()
