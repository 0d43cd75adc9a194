"""Which line of source each address of an ELF file was compiled from."""

import functools
import io
import posixpath
from collections.abc import Iterator
from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile


class SourceLine(NamedTuple):
    """The code from `start` up to `end`. `file` is named as the compiler was given it."""

    start: int
    end: int
    file: str
    line: int


@functools.lru_cache(maxsize=8)
def source_lines(content: bytes) -> tuple[SourceLine, ...]:
    """In order of address. There are none if the debugging information is missing or damaged."""
    try:
        dwarf = ELFFile(io.BytesIO(content)).get_dwarf_info()
        programs = (dwarf.line_program_for_CU(unit) for unit in dwarf.iter_CUs())
        return tuple(sorted(row for program in programs if program for row in _rows(program)))
    except Exception:  # on damaged files pyelftools raises far more than its ELFError
        return ()


def _file_names(header: Any) -> list[str]:
    # Folder 0 is the one that the compiler ran in. Before DWARF 5, neither list holds an entry 0.
    old = header["version"] < 5
    folders = [b"", *header["include_directory"][0 if old else 1 :]]
    paths = [posixpath.join(folders[file.dir_index], file.name) for file in header["file_entry"]]
    files = [posixpath.normpath(path.decode(errors="replace")) for path in paths]
    return ["", *files] if old else files


def _rows(program: Any) -> Iterator[SourceLine]:
    states = [entry.state for entry in program.get_entries() if entry.state]
    files = _file_names(program.header)
    first = last = None
    for state in states:
        first = first or state
        # Linkers move a discarded function's lines to 0, where the vectors are.
        is_code = first.address or files[first.file].lower().endswith(".s")
        if last and last.line and is_code and state.address > last.address:
            yield SourceLine(last.address, state.address, files[last.file], last.line)
        first, last = (None, None) if state.end_sequence else (first, state)
