"""The files from which gdb reads an image's symbols."""

import io
import struct
import tempfile
from pathlib import Path

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

# The header of an ARM executable that holds nothing. Given no file, gdb would keep its old symbols.
_NO_SYMBOLS = struct.pack(
    "<16s2H5I6H", b"\x7fELF\x01\x01\x01", 2, 40, 1, 0, 0, 0, 0x05000000, 52, 0, 0, 0, 0, 0
)
_SECTION_PLACE = struct.Struct("<3I")  # the address, offset and size in a section's header
_SECTION_PLACE_AT = 12
_VECTOR_SIZE = 4


class SymbolFiles:
    """Keeps copies of the images for gdb, so that a new build cannot change them during the run."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="desync-hil-gdb-")
        self._paths: dict[bytes, str] = {}

    def path(self, elf: bytes) -> str:
        """Return the path of an image's copy. `elf` is empty for an image that is no ELF file."""
        if elf not in self._paths:
            path = Path(self._folder.name, f"image{len(self._paths) + 1}.elf")
            path.write_bytes(_without_address_0(elf) if elf else _NO_SYMBOLS)
            self._paths[elf] = str(path)
        return self._paths[elf]

    def close(self) -> None:
        self._folder.cleanup()


def _without_address_0(elf: bytes) -> bytes:
    """Return a copy of an ELF file in which the first section begins after the reset vector.

    A linker describes every function that it has discarded as lying at address 0. gdb ignores
    those only if no section begins there. Otherwise it gives their names to the first real code.
    """
    parsed, copy = ELFFile(io.BytesIO(elf)), bytearray(elf)
    for index, section in enumerate(parsed.iter_sections()):
        if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_addr"] == 0:
            at = parsed["e_shoff"] + index * parsed["e_shentsize"] + _SECTION_PLACE_AT
            size = max(section["sh_size"] - _VECTOR_SIZE, 0)
            _SECTION_PLACE.pack_into(
                copy, at, _VECTOR_SIZE, section["sh_offset"] + _VECTOR_SIZE, size
            )
    return bytes(copy)
