"""From OpenOCD's output to what it has read, and to a failure's cause and cure."""

import re
from typing import NamedTuple

from desync_hil.rack.physical.flashing import backups
from desync_hil.rack.physical.processes.jobs import Outcome
from desync_hil.testbed import Jtag

# The script prints this before each try, and only what follows the last one counts.
_STARTED = "desync-hil: started\n"
_LOWER_THE_SPEED = "lower flasher.speed_khz (--speed-khz for discover)"

# Root causes first. OpenOCD can go on after these two, and even end with status 0.
_OF_THE_CHAIN = {
    r"scan chain interrogation failed|IR capture error": (
        "the JTAG chain on adapter {jtag} is dead; check the mote's power and its JTAG ribbon"
    ),
    r"UNEXPECTED: (0x\w+)": (
        "adapter {jtag} finds the chip id {0}, not a PXA27x; check what it is plugged into, or "
        + _LOWER_THE_SPEED
    ),
}
_OF_A_FAILURE = {
    r"Can't find (.*)": (
        "OpenOCD cannot find {0}; correct flasher.interface, or install OpenOCD's scripts"
    ),
    r"LIBUSB_ERROR_ACCESS": (
        "no permission to use adapter {jtag}; run `sudo usermod -aG plugdev $USER` and log in "
        "again, or install the udev rules in docs/guide/rack.md"
    ),
    r"LIBUSB_ERROR_BUSY": "adapter {jtag} is in use; end the other OpenOCD or debugger",
    r"no device found|unable to open ftdi device": (
        "there is no JTAG adapter {jtag}; plug it in, or correct its jtag or flasher.interface"
    ),
    r"Failed to connect|getaddrinfo": "nothing answers at {jtag}; start its remote_bitbang server",
    r"LIBUSB_ERROR_(?:NO_DEVICE|IO|PIPE)|ftdi device did not|remote_bitbang_\w+:": (
        "adapter {jtag} dropped out; check its cable and its hub's supply"
    ),
    **_OF_THE_CHAIN,
    r"other sectors: (\S+)": (
        "its flash chip ({0}) has other sectors than an iMote2's, so no safe backup can be made "
        "and nothing was erased; use another board, or a command flasher"
    ),
    r"partitions: (\S+)": (
        "the image is over 2 MiB, and OpenOCD may not be able to erase its flash chip ({0}) "
        "beyond that, so nothing was erased; use a smaller image, or a board with a P30"
    ),
    r"(?s)no backup file in (.*?)\nbecause [^\n]*: ([^\n]*)": (
        "its backup cannot be written in {0} ({1}), so nothing was erased; " + backups.CURE
    ),
    r"no backup: ": (
        "its flash could not be backed up, so nothing was erased; check the JTAG ribbon, "
        "and that the backup folder (DESYNC_HIL_BACKUP_DIR) has room"
    ),
    r"error while writing DCSR|[Tt]arget not halted|time(?:d )?out (?:while|reading|writing)": (
        "its CPU does not halt in any way; check that adapter {jtag} drives both TRST and SRST, "
        "power-cycle the mote, or " + _LOWER_THE_SPEED
    ),
    r"no QRY|probe failed": "its flash does not answer; power-cycle it, or " + _LOWER_THE_SPEED,
    r"Lock-Bit Detected|failed erasing|error writing to flash": (
        "its flash refuses to be erased or written; check its supply, and power-cycle it"
    ),
    r"checksum mismatch|diff \d+ address": (
        f"its flash does not hold what was written; {_LOWER_THE_SPEED}, or replace the mote"
    ),
    r'invalid (?:command name|subcommand) "(\w*)': (
        "OpenOCD lacks the command {0}; install 0.12 or later"
    ),
}


class Session(NamedTuple):
    """One run of OpenOCD."""

    log: str
    values: dict[str, str]  # what procedures.tcl has read, and `chain` if that is sound
    problem: str | None  # the cause and its cure, if it failed


def read_session(outcome: Outcome, jtag: Jtag, seconds: float) -> Session:
    log = outcome.output.rpartition(_STARTED)[2]
    values = dict(re.findall(r"(?m)^desync-hil: (\w+) (\S+)$", log))
    chip = re.search(r"tap/device found: (0x\w+)", log)
    if chip and not any(re.search(pattern, log) for pattern in _OF_THE_CHAIN):
        values["chain"] = chip[1]
    return Session(outcome.output, values, diagnose(outcome, jtag, seconds))


def verified(log: str) -> int | None:
    """How many bytes were written and then found to be right."""
    match = re.search(r"(?ms)^wrote \d+ bytes.*^verified (\d+) bytes", log)
    return int(match[1]) if match else None


def diagnose(outcome: Outcome, jtag: Jtag, seconds: float) -> str | None:
    """Return the cause and the cure of a failed run of OpenOCD, or None if it went well."""
    log = outcome.output.rpartition(_STARTED)[2]
    if outcome.status == 0 and verified(log) is not None:
        return None
    for pattern, text in (_OF_THE_CHAIN if outcome.status == 0 else _OF_A_FAILURE).items():
        if match := re.search(pattern, log):
            return text.format(*match.groups(), jtag=jtag)
    if outcome.status is None:
        return (
            f"OpenOCD hung on adapter {jtag}, and was killed after {seconds:g} s; replug the "
            "adapter or, for a large image, raise flasher.timeout_s"
        )
    return outcome.problem("OpenOCD", seconds)
