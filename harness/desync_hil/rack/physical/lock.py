"""One user for each mote: a kernel lock on a file for each of its cables."""

import contextlib
import fcntl
import getpass
import hashlib
import logging
import os
import socket
import stat
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from desync_hil.errors import RackError
from desync_hil.rack.physical.usb import Usb
from desync_hil.testbed import MoteEntry, TcpEndpoint, Testbed, UsbEndpoint, endpoint_of
from desync_hil.testbed.endpoints import identity, parse_address

_log = logging.getLogger("desync_hil")
_RETRY_SECONDS = 0.25


class _Taken(Exception):
    """Another run holds a mote. The text names the mote and the holder."""


def lock_rack(testbed: Testbed, usb: Usb, wait: float) -> contextlib.ExitStack:
    """Take every mote or none. Closing the result, or the end of this process, frees them."""
    cables = {cable: mote.id for mote in testbed.motes for cable in _cables(mote, usb)}
    if testbed.labgrid:  # labgrid cannot tell one user's runs on one host apart
        at = identity(TcpEndpoint(*parse_address(testbed.labgrid.address)))
        cables |= {f"place {m.place} at {at}": m.id for m in testbed.motes if m.place}
    folder, until, told = _folder(), time.monotonic() + wait, False
    while True:
        try:
            return _take(cables, folder)
        except _Taken as taken:
            if time.monotonic() >= until:
                cure = f"waited {wait:g} s" if wait else "queue with --testbed-wait 1h (or --wait)"
                raise RackError(f"{testbed.name} is in use: {taken}; {cure}") from None
            if not told:
                _log.warning("waiting for %s: %s", testbed.name, taken)
                told = True
        except OSError as error:
            raise RackError(
                f"cannot lock {testbed.name} in {folder} ({error}); make that folder writable "
                "by all (chmod 1777), or give all users another in DESYNC_HIL_LOCK_DIR"
            ) from None
        time.sleep(_RETRY_SECONDS)


def _cables(mote: MoteEntry, usb: Usb) -> Iterator[str]:
    """Yield the names under which a mote's cables are locked.

    Each goes by its spelling in the file and, if it is attached, by what every spelling resolves
    to.
    """
    if mote.port is not None and not mote.place:
        endpoint = endpoint_of(mote.port)
        line = identity(endpoint)
        if isinstance(endpoint, UsbEndpoint):
            for name in _usb_names(usb, endpoint.usb_serial, endpoint.usb_path):
                yield f"{name}:{endpoint.interface}"
        elif isinstance(line, str):
            yield line
            at = usb.socket_of(line)
            yield f"usb path {at[0]}:{at[1]}" if at else os.path.realpath(line)
        else:
            yield str(line)
    if mote.jtag and mote.jtag.address:
        yield str(identity(TcpEndpoint(*mote.jtag.address)))
    elif mote.jtag:
        yield from _usb_names(usb, mote.jtag.usb_serial, mote.jtag.usb_path)


def _usb_names(usb: Usb, serial: str | None, path: str | None) -> Iterator[str]:
    if serial:
        yield f"usb serial {serial}"
        yield from (f"usb path {each.path}" for each in usb.devices() if each.serial == serial)
    else:
        yield f"usb path {path}"


def _folder() -> Path:
    """Return the folder of the locks. It must be the same for every user, so it cannot depend on
    $TMPDIR or on where this user may write.
    """
    if chosen := os.environ.get("DESYNC_HIL_LOCK_DIR"):
        return Path(chosen)
    locks = Path("/run/lock")
    is_shared = locks.is_dir() and locks.stat().st_mode & stat.S_IWOTH
    return (locks if is_shared else Path("/tmp")) / "desync-hil"


def _take(cables: dict[str, int], folder: Path) -> contextlib.ExitStack:
    with contextlib.suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(0o1777)
    since = datetime.now().astimezone().isoformat(" ", "seconds")
    holder = f"{_user()} on {socket.gethostname()} (pid {os.getpid()}) since {since}"
    line = "".join(char if char.isprintable() else "_" for char in holder).encode() + b"\n"
    with contextlib.ExitStack() as held:
        for cable in sorted(cables):  # in one order, so that one of two rivals gets them all
            fd = _open_shared(folder / hashlib.sha256(os.fsencode(cable)).hexdigest()[:32])
            held.callback(os.close, fd)
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                rival = os.read(fd, 256).decode(errors="replace").partition("\n")[0]
                raise _Taken(f"mote {cables[cable]} is held by {rival or 'a new run'}") from None
            os.ftruncate(fd, os.write(fd, line))
        return held.pop_all()


def _open_shared(path: Path) -> int:
    """Open a lock file, which may be another user's, and create it if there is none.

    filelock would not do: it opens with O_CREAT, which Linux may refuse on another user's file in a
    sticky folder.
    """
    with contextlib.suppress(FileExistsError):
        fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        os.fchmod(fd, 0o666)
        return fd
    return os.open(path, os.O_RDWR | os.O_NOFOLLOW)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's uid may have no name
        return f"uid {os.getuid()}"
