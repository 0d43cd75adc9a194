"""What each board's flash held before it was first overwritten: a file for each sector."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import platformdirs

from desync_hil.errors import InputError, RackError
from desync_hil.home import user_folder
from desync_hil.rack.image import UID_SECTOR, Image
from desync_hil.testbed import Jtag

_SMALL, _LARGE = 0x8000, 0x20000  # the P30 starts with four small sectors
_BOARD = "[0-9a-f]" * 8
CURE = "make it writable, with room to spare, or name another folder in DESYNC_HIL_BACKUP_DIR"


def sectors(length: int) -> Iterator[tuple[int, int]]:
    """The address and size of each sector that an image of this length reaches."""
    if length > UID_SECTOR:
        raise InputError(f"{length} bytes would erase the unique id at {UID_SECTOR:#010x}")
    address = 0
    while address < length:
        size = _SMALL if address < _LARGE else _LARGE
        yield address, size
        address += size


def root() -> Path:
    """Return the folder of all backups, or raise RackError if there is nowhere to keep them."""
    folder = user_folder(
        "DESYNC_HIL_BACKUP_DIR", lambda name: platformdirs.user_data_path(name) / "backups"
    )
    if folder is None:
        raise RackError(
            "this user has no home folder for the backups of the boards' flash; "
            "name a folder that will be kept in DESYNC_HIL_BACKUP_DIR"
        )
    return folder


def of_adapter(jtag: Jtag) -> Path:
    """Return an adapter's folder of backups, which has one for each board, named by its unique id.

    The id alone would not do: boards that were once erased whole all have the same.
    """
    return root() / f"jtag-{quote(str(jtag), safe='')}"


def share(jtag: Jtag) -> None:
    """Open an adapter's backups to whoever may use the root, as OpenOCD's `file mkdir` does not."""
    with contextlib.suppress(OSError):
        shared, folder = root().stat(), root().resolve() / of_adapter(jtag).name
        for path in (folder, *folder.glob(_BOARD), *folder.glob(f"{_BOARD}/*.bin")):
            with contextlib.suppress(OSError):  # another user's, who has done the same
                if os.path.realpath(path) == str(path):  # a link may lead to private files
                    rights = 0o2077 if path.is_dir() else 0o044
                    path.chmod(stat.S_IMODE(path.stat().st_mode) | shared.st_mode & rights)
                    os.chown(path, -1, shared.st_gid)


def problem(jtag: Jtag) -> str | None:
    """Why this user could not back up a board on this adapter."""
    try:
        folder = of_adapter(jtag)
    except RackError as error:
        return str(error)
    folder = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    try:
        for each in [folder, *(folder.glob(_BOARD) if folder == of_adapter(jtag) else ())]:
            folder = each  # for the message
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"cannot write in {folder} ({error.strerror}); {CURE}"
    return None


def load(folder: Path) -> Image:
    """Join the sectors in a board's folder into an image, or raise RackError."""
    data = b""
    try:
        for address, size in sectors(UID_SECTOR):
            file = folder / f"{address:08x}.bin"
            if not file.exists():
                break
            data += file.read_bytes()
            if len(data) != address + size:
                raise RackError(f"{file} is damaged: a whole sector has {size} bytes")
    except OSError as error:
        raise RackError(f"cannot read the backup in {folder}: {error}") from None
    if not data:
        raise RackError(
            f"there is no backup in {folder}. If the board was flashed through another adapter "
            "or by another user, give that folder with --from"
        )
    return Image(data, str(folder))
