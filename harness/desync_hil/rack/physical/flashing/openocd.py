"""Flashing and resetting through OpenOCD, one process for each mote."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from desync_hil.errors import RackError
from desync_hil.rack.image import UID_SECTOR
from desync_hil.rack.physical.flashing import backups
from desync_hil.rack.physical.flashing.openocd_log import STARTED, diagnose, verified
from desync_hil.rack.physical.processes.jobs import Jobs, Outcome
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import Jtag, MoteEntry, OpenOcdFlasher

_BOARD = "board/crossbow_tech_imote2.cfg"
_LONGEST_USB_PATH = 16  # OpenOCD cuts longer ones short, and may then take another adapter
_RESET_SECONDS = 30

# On a dead chain `reset halt` succeeds and memory reads as all ones, but the probe fails.
_HALT = [
    "reset halt",
    "flash probe 0",
    f"set uid [format %08x [read_memory {UID_SECTOR:#x} 32 1]]",
    'echo "unique id $uid"',
]
# Unlike `reset run`, this leaves no debug trap to catch the mote's next watchdog reset.
_BOOT = "jtag arp_init-reset"
# An error here ends OpenOCD before it erases anything. `file rename` never overwrites.
_BACK_UP = """proc back_up {folder address size} {
    set file $folder/[format %08x $address].bin
    if {[file exists $file]} return
    if {[catch {
        file mkdir $folder
        file delete $file.part
        close [open $file.part w]
    } why]} {error "no backup file in $folder\\nbecause $why"}
    if {[catch {
        dump_image $file.part $address $size
        verify_image $file.part $address bin
        if {[file size $file.part] != $size} {error "$file.part is cut short"}
        set part [open $file.part r+]; $part sync; $part close
        file rename $file.part $file
    } why]} {error "no backup: $why"}
}"""


def quoted(text: str | Path) -> str:
    """One Tcl word that stands for exactly this text."""
    return (
        '"' + re.sub(r"[^\w/.:\x80-\U0010ffff-]", lambda m: f"\\{ord(m[0]):03o}", str(text)) + '"'
    )


class OpenOcd:
    """Each method returns the cause for every mote that it failed on."""

    def __init__(self, settings: OpenOcdFlasher, jobs: Jobs, usb: Usb) -> None:
        self._settings = settings
        self._jobs = jobs
        self._usb = usb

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
            logs, failures = self._run(scripts, self._settings.timeout_s)
        finally:
            for mote in files:
                backups.share(_jtag(mote))
        for mote, file in files.items():
            if mote.id in logs and verified(logs[mote.id]) != file.stat().st_size:
                failures[mote.id] = (
                    f"{self._settings.executable} ended with status 0 but verified nothing; "
                    "check that it is OpenOCD 0.12 or later"
                )
        return failures

    def reset(self, motes: Sequence[MoteEntry]) -> dict[int, str]:
        seconds = min(self._settings.timeout_s, _RESET_SECONDS)
        return self._run({mote: [_BOOT] for mote in motes}, seconds)[1]

    def hold(self, motes: Sequence[MoteEntry]) -> dict[int, str]:
        """Leave them halted."""
        seconds = min(self._settings.timeout_s, _RESET_SECONDS)
        return self._run({mote: ["reset halt"] for mote in motes}, seconds)[1]

    def find_backups(self, motes: Sequence[MoteEntry]) -> tuple[dict[int, Path], dict[int, str]]:
        """The folder for the board that is on each mote's adapter now, and the failures."""
        logs, failures = self._run(
            {mote: [*_HALT, _BOOT] for mote in motes}, self._settings.timeout_s
        )
        folders = {}
        for mote in motes:
            if uid := re.search(r"^unique id (\w{8})$", logs.get(mote.id, ""), re.MULTILINE):
                folders[mote.id] = backups.of_adapter(_jtag(mote)) / uid[1]
            else:
                failures.setdefault(mote.id, "OpenOCD did not print the board's unique id")
        return folders, failures

    def _writing(self, mote: MoteEntry, file: Path) -> list[str]:
        folder = f'{quoted(backups.of_adapter(_jtag(mote)))[:-1]}/$uid"'
        sectors = backups.sectors(file.stat().st_size)
        return [
            *_HALT,
            _BACK_UP,
            *(f"back_up {folder} {address} {size}" for address, size in sectors),
            f"flash write_image erase unlock {quoted(file)} 0 bin",
            f"verify_image {quoted(file)} 0 bin",
            _BOOT,
        ]

    def _run(
        self, scripts: Mapping[MoteEntry, list[str]], seconds: float
    ) -> tuple[dict[int, str], dict[int, str]]:
        """The log of each run that succeeded, and the cause of each other."""
        commands, failures, logs = {}, {}, {}
        for mote, script in scripts.items():
            try:
                commands[mote.id] = self._command(_jtag(mote), script)
            except RackError as error:
                failures[mote.id] = str(error)
        outcomes: dict[int, Outcome] = self._jobs.run(commands, seconds)
        for mote in scripts:
            if outcome := outcomes.get(mote.id):
                if cause := diagnose(outcome, _jtag(mote), seconds):
                    failures[mote.id] = cause
                else:
                    logs[mote.id] = outcome.output
        return logs, failures

    def _command(self, jtag: Jtag, script: list[str]) -> list[str]:
        lines = [
            *self._adapter(jtag),
            f"adapter speed {self._settings.speed_khz}",
            f"source [find {_BOARD}]",
            *(f"{server}_port disabled" for server in ("gdb", "telnet", "tcl")),
            "init",
            f"echo {quoted(STARTED)}",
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


def _jtag(mote: MoteEntry) -> Jtag:
    assert mote.jtag, "the schema requires one with this flasher"
    return mote.jtag
