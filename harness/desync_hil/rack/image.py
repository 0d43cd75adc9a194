"""A firmware file as the bytes that go into flash, checked before any mote is touched."""

import hashlib
import io
import os
import re
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import Symbol, SymbolTableSection
from intelhex import IntelHex, IntelHexError  # type: ignore[import-untyped]

from desync_hil.errors import InputError
from desync_hil.rack.source_lines import SourceLine, source_lines
from desync_hil.testbed.source import decode, read_bytes

UID_SECTOR = 0x01FE0000
_FLASH_END = 0x02000000
_MAX_FILE = 64 << 20
_MAX_HEX = 8 << 20  # intelhex spends about 100 bytes of memory on each byte of the image

_ID_OF_TINYOS_1 = "TOS_LOCAL_ADDRESS"
_ID_SYMBOLS = ("TOS_NODE_ID", "ActiveMessageAddressC__addr", _ID_OF_TINYOS_1)
_WANTED = "give a linked ARM ELF file, a raw binary or Intel HEX"
_MISTAKES = {
    rb"PK\x03\x04": "a zip archive; unpack it first",
    rb"\x1f\x8b\x08|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed; unpack it first",
    rb"(?s).{257}ustar": "a tar archive; unpack it first",
    rb"!<arch>\n": "a static library; link it into a program first",
    rb"MZ\x90\x00|[\xce\xcf]\xfa\xed\xfe": f"a program for a PC; {_WANTED}",
    rb"S[0-3][0-9A-F]{8}": "Motorola S-records; convert it with objcopy -I srec -O binary",
    rb"version https://git-lfs": "a Git LFS pointer; run 'git lfs pull' to get the file",
}


class _Symbol(NamedTuple):
    name: str
    address: int
    size: int
    is_function: bool
    initial_value_at: int | None  # in flash, for a variable that start-up copies to RAM


@dataclass(frozen=True)
class Image:
    """Flash contents from address 0, with gaps erased (0xFF). `name` is for messages."""

    data: bytes = field(repr=False)
    name: str
    _symbols: tuple[_Symbol, ...] = field(default=(), repr=False)
    elf: bytes = field(default=b"", repr=False, compare=False)  # the file, if it was one

    @cached_property
    def sha256(self) -> str:
        """The hex digest of `data`."""
        return hashlib.sha256(self.data).hexdigest()

    @cached_property
    def build_id(self) -> int:
        """The CRC-32 of `data`."""
        return zlib.crc32(self.data)

    def is_announced_by(self, build_id: int, length: int) -> bool:
        """Whether firmware whose first `length` flash bytes have this CRC-32 is this image."""
        if not 0 < length <= UID_SECTOR or self.data[length:].strip(b"\x00\xff"):
            return False
        return zlib.crc32(self.data[:length].ljust(length, b"\xff")) == build_id

    @property
    def takes_an_id(self) -> bool:
        """Whether for_mote() has a symbol to set."""
        return any(symbol.name in _ID_SYMBOLS for symbol in self._symbols)

    @property
    def is_tinyos_1(self) -> bool:
        return any(symbol.name == _ID_OF_TINYOS_1 for symbol in self._symbols)

    def for_mote(self, id: int) -> "Image":
        """A TinyOS ELF image with its node id and radio address set; any other image as it is.

        A program that has no use for one of the two lacks its symbol, and gets only the other.
        """
        found = [symbol for symbol in self._symbols if symbol.name in _ID_SYMBOLS]
        if not found:
            return self
        data = bytearray(self.data)
        for name, _, size, _, at in found:
            if at is None:
                raise InputError(
                    f"{self.name}: {name} cannot be set, as it is not in .data; "
                    "it must be a variable whose initial value is not 0"
                )
            if not 0 < size <= 8 or not 0 <= id < 1 << 8 * size:
                raise InputError(f"{self.name}: id {id} does not fit {name}, of {size} byte(s)")
            data[at : at + size] = id.to_bytes(size, "little")
        return replace(self, data=bytes(data))

    def symbol_at(self, address: int) -> str | None:
        """The function that holds `address`, as name+0xOFFSET. Only ELF files have names."""
        for name, start, size, is_function, _ in self._symbols:
            if is_function and start <= address < start + max(size, 1):
                return f"{name}+{address - start:#x}"
        return None

    @property
    def lines(self) -> tuple[SourceLine, ...]:
        """The source of each piece of code, if the file was built with -g."""
        return source_lines(self.elf)

    def describe(self, address: int) -> str | None:
        """Say what is known of an address, such as `main+0x1c (imote2/main.c:34)`."""
        symbol = self.symbol_at(address)
        line = next((f"{n.file}:{n.line}" for n in self.lines if n.start <= address < n.end), None)
        if symbol and line:
            return f"{symbol} ({line})"
        return symbol or line


class _Unfit(Exception):
    """Why a file is no firmware for an iMote2."""


def load_image(path: str | os.PathLike[str]) -> Image:
    """Load ELF, Intel HEX or a raw binary, told apart by content. Raises InputError."""
    content = read_bytes(Path(path), _MAX_FILE)
    symbols: tuple[_Symbol, ...] = ()
    try:
        if not content:
            raise _Unfit("the file is empty; did the build fail?")
        if content.startswith(b"\x7fELF"):
            chunks, symbols = _read_elf(content)
        elif _is_jump(_word(content, 0)):
            chunks = [(0, content)]
        elif re.match(r"\s*:[0-9A-Fa-f]{2}", decode(content[:1024])):
            chunks = _read_hex(content)
        else:
            raise _Unfit(_what_else(content))
        data = _flatten(chunks)
        _check_reset_vector(data)
    except _Unfit as error:
        raise InputError(f"{path}: {error}") from None
    return Image(data, os.fspath(path), symbols, content if content[:4] == b"\x7fELF" else b"")


def _read_elf(content: bytes) -> tuple[list[tuple[int, bytes]], tuple[_Symbol, ...]]:
    try:
        elf = ELFFile(io.BytesIO(content))
        _check_elf_header(elf, len(content))
        loads = [segment for segment in elf.iter_segments("PT_LOAD") if segment["p_filesz"]]
        if any(load["p_offset"] + load["p_filesz"] > len(content) for load in loads):
            raise _Unfit("the ELF file is truncated: a segment is cut off; copy or build it again")
        if sum(load["p_filesz"] for load in loads) > len(content):
            raise _Unfit("the ELF file is damaged: its segments overlap; build it again")
        symbols = tuple(
            _read_symbol(elf, symbol)
            for table in elf.iter_sections("SHT_SYMTAB")
            if isinstance(table, SymbolTableSection)
            for symbol in table.iter_symbols()
            if symbol["st_shndx"] != "SHN_UNDEF"
            and (symbol["st_info"]["type"] == "STT_FUNC" or _name(symbol) in _ID_SYMBOLS)
        )
        return [(load["p_paddr"], load.data()) for load in loads], symbols
    except _Unfit:
        raise
    except Exception as error:  # on damaged files pyelftools raises far more than its ELFError
        raise _Unfit(
            f"the ELF file is truncated or damaged ({error}); copy or build it again"
        ) from None


def _check_elf_header(elf: ELFFile, size: int) -> None:
    if elf["e_machine"] != "EM_ARM" or elf.elfclass != 32:
        cpu = str(elf["e_machine"]).removeprefix("EM_")
        raise _Unfit(f"built for the wrong CPU ({elf.elfclass}-bit {cpu}); an iMote2 is 32-bit ARM")
    if not elf.little_endian:
        raise _Unfit("built for big-endian ARM; an iMote2 is little-endian")
    if elf["e_type"] == "ET_REL":
        raise _Unfit("this is an object file; link it into a program first")
    if elf["e_type"] != "ET_EXEC":
        raise _Unfit(f"this is no bare-metal program (ELF type {elf['e_type']}); link it static")
    if elf["e_shoff"] + elf["e_shnum"] * elf["e_shentsize"] > size:
        raise _Unfit("the ELF file is truncated: its end is cut off; copy or build it again")


def _name(symbol: Symbol) -> str:
    # Older nesC compilers put $ between a component and its variable.
    return str(symbol.name).replace("$", "__")


def _read_symbol(elf: ELFFile, symbol: Symbol) -> _Symbol:
    address, size, index = symbol["st_value"], symbol["st_size"], symbol["st_shndx"]
    if symbol["st_info"]["type"] == "STT_FUNC":
        return _Symbol(symbol.name, address & ~1, size, True, None)  # bit 0 marks Thumb code
    at = None
    if isinstance(index, int):
        section = elf.get_section(index)
        if section["sh_type"] == "SHT_PROGBITS" and section["sh_flags"] & SH_FLAGS.SHF_WRITE:
            for load in elf.iter_segments("PT_LOAD"):
                offset = address - load["p_vaddr"]
                if 0 <= offset <= load["p_filesz"] - size:
                    at = load["p_paddr"] + offset
    return _Symbol(_name(symbol), address, size, False, at)


def _read_hex(content: bytes) -> list[tuple[int, bytes]]:
    if len(content) > _MAX_HEX:
        raise _Unfit(f"Intel HEX is limited to {_MAX_HEX >> 20} MiB; give ELF or a raw binary")
    lines = [line.strip() for line in decode(content).split("\n")]
    # intelhex stops at the first end-of-file record, and does not notice when there is none.
    ends = [index for index, line in enumerate(lines) if re.fullmatch(r":00....01..", line)]
    if not ends:
        raise _Unfit("the Intel HEX file is truncated: it has no end-of-file record")
    if any(line.startswith(":") for line in lines[ends[0] + 1 :]):
        raise _Unfit(f"Intel HEX records follow the end on line {ends[0] + 1}; two files joined?")
    try:
        memory = IntelHex(io.StringIO("\n".join(lines)))
    except IntelHexError as error:
        raise _Unfit(f"bad Intel HEX: {error}; copy or build it again") from None
    return [(start, memory.gets(start, end - start)) for start, end in memory.segments()]


def _what_else(content: bytes) -> str:
    for magic, what in _MISTAKES.items():
        if re.match(magic, content):
            return f"this is {what}"
    start = decode(content[:512])[:100]
    if "".join(start.split()).isprintable() and start.count("\ufffd") <= len(start) // 10:
        return f"this is text, starting {start[:30]!r}; {_WANTED}"
    return _no_reset_vector(content)


def _flatten(chunks: list[tuple[int, bytes]]) -> bytes:
    if not chunks:
        raise _Unfit("it holds nothing to load; does the linker script KEEP the vectors?")
    chunks = sorted(chunks)
    if first := chunks[0][0]:
        raise _Unfit(f"it is linked at {first:#010x}; an iMote2 boots from flash, so link it at 0")
    data = bytearray()
    for address, chunk in chunks:
        if address >= _FLASH_END:
            raise _Unfit(
                f"it loads {len(chunk)} bytes at {address:#010x}, outside flash; "
                "give .data a load address in flash (AT> in the linker script)"
            )
        if address + len(chunk) > UID_SECTOR:
            raise _Unfit(
                f"it ends at {address + len(chunk):#010x} and would erase the mote's unique id "
                f"at {UID_SECTOR:#010x}; is it padded, or a dump of the whole flash?"
            )
        if address < len(data):
            raise _Unfit(f"two parts overlap at {address:#010x}; check the linker script")
        data += b"\xff" * (address - len(data)) + chunk
    return bytes(data)


def _word(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")


def _is_jump(word: int) -> bool:
    """Whether this is `b`, `bl` or `ldr pc, [pc, #offset]`."""
    return word >> 25 == 0xEA >> 1 or word & 0xFF7FF000 == 0xE51FF000


def _no_reset_vector(data: bytes) -> str:
    word = _word(data, 0)
    if len(data) < 4:
        return f"the image is truncated: {len(data)} byte(s) cannot hold an ARM reset vector"
    if _is_jump(int.from_bytes(data[:4], "big")):
        return "its reset vector is big-endian; an iMote2 is little-endian"
    if word in (0, 0xFFFFFFFF):
        return "there is no ARM reset vector: the image is blank at address 0"
    return (
        f"there is no ARM reset vector: address 0 holds {word:#010x}, not a jump; "
        "is it built for another CPU, or are the vectors not linked first?"
    )


def _check_reset_vector(data: bytes) -> None:
    word = _word(data, 0)
    if not _is_jump(word):
        raise _Unfit(_no_reset_vector(data))
    if word >> 25 == 0xEA >> 1:
        target = 8 + 4 * int.from_bytes(data[:3], "little", signed=True)
    else:
        target = 8 + (word & 0xFFF) * (1 if word & 1 << 23 else -1)
        if 0 <= target <= len(data) - 4:
            target = _word(data, target) & ~1
    if not 0 <= target <= len(data) - 4:
        raise _Unfit(
            f"its reset vector leads to {target & 0xFFFFFFFF:#010x}, outside its {len(data)} "
            "bytes; it is truncated, or not linked at 0"
        )
