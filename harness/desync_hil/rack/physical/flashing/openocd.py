"""Flashing and resetting through OpenOCD, one process for each mote."""

import os
import re
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from desync_hil.errors import RackError
from desync_hil.rack.image import UID_SECTOR
from desync_hil.rack.physical.flashing import backups, chips
from desync_hil.rack.physical.flashing.openocd_log import Session, read_session, verified
from desync_hil.rack.physical.processes.jobs import Jobs
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import Jtag, MoteEntry, OpenOcdFlasher

_BOARD = "board/crossbow_tech_imote2.cfg"
_LONGEST_USB_PATH = 16  # OpenOCD cuts longer ones short, and may then take another adapter
_RESET_SECONDS = 30

#: The JTAG clock for the last try to halt a CPU.
SLOW_KHZ = 100
_PROCEDURES = Path(__file__).with_name("procedures.tcl")
_SESSIONS_KEPT = 10


def quoted(text: str | Path) -> str:
    """One Tcl word that stands for exactly this text."""
    return (
        '"' + re.sub(r"[^\w/.:\x80-\U0010ffff-]", lambda m: f"\\{ord(m[0]):03o}", str(text)) + '"'
    )


class OpenOcd:
    """Runs OpenOCD. flash(), reset() and hold() return the cause for each mote that failed."""

    def __init__(self, settings: OpenOcdFlasher, jobs: Jobs, usb: Usb) -> None:
        self._settings = settings
        self._jobs = jobs
        self._usb = usb
        self._slow_khz = min(settings.speed_khz, SLOW_KHZ)
        self._halt = f"halt_cpu {self._slow_khz}"
        self._identify = [self._halt, f"identify_flash {UID_SECTOR:#x}"]
        #: What OpenOCD has printed in its latest sessions with each mote.
        self.output: defaultdict[int, deque[str]] = defaultdict(
            lambda: deque(maxlen=_SESSIONS_KEPT)
        )

    def version(self) -> str:
        """The program and its version. Raises RackError if it is missing or too old."""
        path = self._jobs.locate(self._settings.executable)
        banner = self._jobs.run({0: [path, "--version"]}, _RESET_SECONDS)[0].output
        version = re.search(r"Open On-Chip Debugger v?(\d+)\.(\d+)\S*", banner)
        if not version or (int(version[1]), int(version[2])) < (0, 12):
            raise RackError(f"{path} is not OpenOCD 0.12 or later; install that")
        return f"{path}, {version[0]}"

    def flash(self, files: Mapping[MoteEntry, Path]) -> dict[int, str]:
        """Back up, write, verify and boot. The files are raw binaries."""
        scripts = {mote: self._writing(mote, file) for mote, file in files.items()}
        try:
            sessions = self._run(scripts, self._settings.timeout_s)
        finally:
            for mote in files:
                backups.share(_jtag(mote))
        failures = _failures(sessions)
        for mote, file in files.items():
            if mote.id not in failures and verified(sessions[mote.id].log) != file.stat().st_size:
                failures[mote.id] = (
                    f"{self._settings.executable} ended with status 0 but verified nothing; "
                    "check that it is OpenOCD 0.12 or later"
                )
        return failures

    def reset(self, motes: Sequence[MoteEntry]) -> dict[int, str]:
        seconds = min(self._settings.timeout_s, _RESET_SECONDS)
        return _failures(self._run({mote: ["boot"] for mote in motes}, seconds))

    def hold(self, motes: Sequence[MoteEntry]) -> dict[int, str]:
        """Halt these motes, and leave them halted."""
        seconds = min(self._settings.timeout_s, _RESET_SECONDS)
        return _failures(self._run({mote: [self._halt] for mote in motes}, seconds))

    def examine(self, files: Mapping[MoteEntry, Path]) -> dict[int, Session]:
        """Read how far each mote gets with the raw binary that it should hold, and boot it."""
        scripts = {
            mote: [f"examine {self._slow_khz} {UID_SECTOR:#x} {quoted(file)}"]
            for mote, file in files.items()
        }
        return self._run(scripts, self._settings.timeout_s)

    def find_backups(self, motes: Sequence[MoteEntry]) -> tuple[dict[int, Path], dict[int, str]]:
        """The folder for the board that is on each mote's adapter now, and the failures."""
        scripts = {mote: [*self._identify, "boot"] for mote in motes}
        sessions = self._run(scripts, self._settings.timeout_s)
        folders, failures = {}, _failures(sessions)
        for mote in motes:
            uid = sessions[mote.id].values.get("uid")
            if uid and mote.id not in failures:
                folders[mote.id] = backups.of_adapter(_jtag(mote)) / uid
            else:
                failures.setdefault(mote.id, "OpenOCD did not print the board's unique id")
        return folders, failures

    def _writing(self, mote: MoteEntry, file: Path) -> list[str]:
        folder = f'{quoted(backups.of_adapter(_jtag(mote)))[:-1]}/$uid"'
        length = file.stat().st_size
        guards = [f'if {{$sectors ne "{chips.SECTORS}"}} {{boot; error "other sectors: $chip"}}']
        if length > chips.PARTITION:
            guards.append(f'if {{$chip ne "{chips.P30}"}} {{boot; error "partitions: $chip"}}')
        return [
            *self._identify,
            *guards,
            *(f"back_up {folder} {address} {size}" for address, size in backups.sectors(length)),
            f"flash write_image erase unlock {quoted(file)} 0 bin",
            f"verify_image {quoted(file)} 0 bin",
            "boot",
        ]

    def _run(self, scripts: Mapping[MoteEntry, list[str]], seconds: float) -> dict[int, Session]:
        commands, sessions = {}, {}
        for mote, script in scripts.items():
            try:
                commands[mote.id] = self._command(_jtag(mote), script)
            except RackError as error:
                sessions[mote.id] = Session("", {}, str(error))
        outcomes = self._jobs.run(commands, seconds)
        for mote in scripts:
            if outcome := outcomes.get(mote.id):
                # Its errors name the file of procedures, whose folder says who the user is.
                self.output[mote.id].append(outcome.output.replace(f"{_PROCEDURES.parent}/", ""))
                sessions[mote.id] = read_session(outcome, _jtag(mote), seconds)
        return sessions

    def _command(self, jtag: Jtag, script: list[str]) -> list[str]:
        lines = [
            *self._adapter(jtag),
            f"adapter speed {self._settings.speed_khz}",
            f"source [find {_BOARD}]",
            *(f"{server}_port disabled" for server in ("gdb", "telnet", "tcl")),
            f"source {quoted(_PROCEDURES)}",
            "init",
            "start_afresh",  # a chain that is dead before any reset may well work after one
            *script,
            "shutdown",
        ]
        # A line has to have a -c of its own to print its result.
        return [self._settings.executable, *(word for line in lines for word in ("-c", line))]

    def _adapter(self, jtag: Jtag) -> list[str]:
        if address := jtag.address:
            return [
                "adapter driver remote_bitbang",
                f"remote_bitbang host {quoted(address[0])}",
                f"remote_bitbang port {address[1]}",
            ]
        if jtag.usb_serial:
            self._usb.find(jtag.usb_serial, None)  # of twins, OpenOCD would take the first
        elif len(str(jtag)) > _LONGEST_USB_PATH:
            raise RackError(f"the USB path {jtag} is too long for OpenOCD; use its usb_serial")
        interface = os.path.expanduser(self._settings.interface or "")  # noqa: PTH111
        selector = "serial" if jtag.usb_serial else "usb location"
        # Not -f, which wraps the name in braces without escaping it.
        return [f"source [find {quoted(interface)}]", f"adapter {selector} {quoted(str(jtag))}"]


def _failures(sessions: Mapping[int, Session]) -> dict[int, str]:
    return {id: session.problem for id, session in sessions.items() if session.problem}


def _jtag(mote: MoteEntry) -> Jtag:
    assert mote.jtag, "the schema requires one with this flasher"
    return mote.jtag
