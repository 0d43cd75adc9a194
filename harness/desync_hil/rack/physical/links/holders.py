"""Which other programs have a device open. Most take no lock, so /proc is the only witness."""

import contextlib
import os
import threading
from pathlib import Path


class Holders:
    """One look through /proc, taken when first needed and shared between threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: dict[int, set[str]] | None = None

    def of(self, device: str | Path) -> list[str]:
        """Name the other programs that have a device open, as in `minicom (pid 4242)`.

        Only root sees the programs of other users.
        """
        with self._lock:
            if self._open is None:
                self._open = _open_devices()
        real = os.path.realpath(device)
        return [
            f"{_program(pid)} (pid {pid})"
            for pid, devices in self._open.items()
            if real in devices and not _serves(real, devices)
        ]


def _serves(device: str, devices: set[str]) -> bool:
    """Whether a program provides this pty, as socat does. It then has both ends and is no rival."""
    return device.startswith("/dev/pts/") and bool(devices & {"/dev/ptmx", "/dev/pts/ptmx"})


def _open_devices() -> dict[int, set[str]]:
    found: dict[int, set[str]] = {}
    for process in Path("/proc").glob("[0-9]*"):
        pid = int(process.name)
        if pid == os.getpid():
            continue
        with contextlib.suppress(OSError), os.scandir(process / "fd") as entries:
            for entry in entries:
                with contextlib.suppress(OSError):
                    target = os.readlink(entry.path)  # noqa: PTH115 (several times faster)
                    if target.startswith("/dev/"):
                        found.setdefault(pid, set()).add(target)
    return found


def _program(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/comm").read_text(errors="replace").strip()
    except OSError:
        return "a program"
