"""Which line of source each address of an ELF file was compiled from."""

import functools
import io
import posixpath
from collections.abc import Iterator
from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile


class SourceLine(NamedTuple):
    """The code from `start` up to `end`. `file` is as the compiler, run in `folder`, had it."""

    start: int
    end: int
    file: str
    line: int
    folder: str = ""

    @property
    def path(self) -> str:
        return posixpath.normpath(posixpath.join(self.folder, self.file))


@functools.lru_cache(maxsize=8)
def source_lines(content: bytes) -> tuple[SourceLine, ...]:
    """Read an ELF file's lines of source, in order of address.

    There are none if the debugging information is missing or damaged.
    """
    try:
        dwarf = ELFFile(io.BytesIO(content)).get_dwarf_info()
        units = ((dwarf.line_program_for_CU(unit), _folder(unit)) for unit in dwarf.iter_CUs())
        rows = (row for program, folder in units if program for row in _rows(program, folder))
        return tuple(sorted(rows))
    except Exception:  # on damaged files pyelftools raises far more than its ELFError
        return ()


def _folder(unit: Any) -> str:
    attribute = unit.get_top_DIE().attributes.get("DW_AT_comp_dir")
    return str(attribute.value.decode(errors="replace")) if attribute else ""


def _file_names(header: Any) -> list[str]:
    # Folder 0 is the one that the compiler ran in. Before DWARF 5, neither list holds an entry 0.
    old = header["version"] < 5
    folders = [b"", *header["include_directory"][0 if old else 1 :]]
    paths = [posixpath.join(folders[file.dir_index], file.name) for file in header["file_entry"]]
    files = [posixpath.normpath(path.decode(errors="replace")) for path in paths]
    return ["", *files] if old else files


def _rows(program: Any, folder: str) -> Iterator[SourceLine]:
    states = [entry.state for entry in program.get_entries() if entry.state]
    files = _file_names(program.header)
    first = last = None
    for state in states:
        first = first or state
        # Linkers move a discarded function's lines to 0, where the vectors are.
        is_code = first.address or files[first.file].lower().endswith(".s")
        if last and last.line and is_code and state.address > last.address:
            yield SourceLine(last.address, state.address, files[last.file], last.line, folder)
        first, last = (None, None) if state.end_sequence else (first, state)
