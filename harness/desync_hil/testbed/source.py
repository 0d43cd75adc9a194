"""Reading a user's file: bounded in size, in whichever Unicode encoding it was saved."""

import codecs
import re
import stat
from pathlib import Path

from desync_hil.errors import InputError

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first, as its little-endian mark begins with UTF-16's. With no mark, the zero bytes
# around the first character give the encoding away (YAML 1.2, section 5.2).
_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (rb"\0\0\0[^\0]", "utf-32-be"),
    (rb"[^\0]\0\0\0", "utf-32-le"),
    (rb"\0[^\0]", "utf-16-be"),
    (rb"[^\0]\0", "utf-16-le"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file or pipe of at most `limit` bytes. A device is never opened."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: this is a folder, not a file")
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
            raise InputError(f"{path}: this is a device or socket, not a file")
        data = bytearray()
        with path.open("rb") as file:  # in pieces, as read() allocates all that it is asked for
            while len(data) <= limit and (piece := file.read(1 << 20)):
                data += piece
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        size = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
        raise InputError(f"{path}: larger than the limit of {size}; is it the right file?")
    return bytes(data)


def decode(data: bytes) -> str:
    """Decode a file to text with LF line ends. Bytes of a legacy code page become UNDECODABLE, as
    their meaning is never guessed.
    """
    encoding = next((name for start, name in _ENCODINGS if re.match(start, data)), "utf-8")
    text = data.decode(encoding, errors="replace")
    text = re.sub(r"\r{0,2}\n|\r", "\n", text)
    # Joined files have marks at the start of later lines, and DOS tools end a file with Ctrl-Z.
    return re.sub("(?m)^\ufeff+", "", text).rstrip("\x1a")
