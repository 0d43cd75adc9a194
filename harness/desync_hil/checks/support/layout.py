"""Where an image keeps its variables, by its ELF file's symbols."""

import functools
import io
from itertools import pairwise
from typing import NamedTuple

from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from desync_hil.imote2 import SRAM

_ALIGNMENTS = (2, 4, 8)


class Variable(NamedTuple):
    addresses: range
    name: str


class Layout(NamedTuple):
    variables: list[Variable]
    #: The bytes that only align the next variable, by the variable that they follow.
    padding: dict[Variable, range]

    def holder(self, address: int) -> Variable | None:
        return next((each for each in self.variables if address in each.addresses), None)


@functools.lru_cache(maxsize=4)
def layout_of(elf: bytes) -> Layout:
    """Read where an image keeps its variables. The layout is empty for an image that is no ELF
    file, or that lacks the symbols of its static variables.
    """
    tables = ELFFile(io.BytesIO(elf)).iter_sections("SHT_SYMTAB") if elf else ()
    symbols = [
        symbol
        for table in tables
        if isinstance(table, SymbolTableSection)
        for symbol in table.iter_symbols()
        if symbol["st_value"] in SRAM
    ]
    objects = [each for each in symbols if each["st_info"]["type"] == "STT_OBJECT"]
    if not any(each["st_info"]["bind"] == "STB_LOCAL" for each in objects):
        return Layout([], {})
    found = {
        Variable(range(each["st_value"], each["st_value"] + each["st_size"]), each.name)
        for each in objects
    }
    variables = sorted(found, key=lambda each: (each.addresses.start, each.addresses.stop))
    named = {each["st_value"] for each in symbols}
    padding = {}
    for before, after in pairwise(variables):
        gap = range(before.addresses.stop, after.addresses.start)
        aligns = any(len(gap) < size and gap.stop % size == 0 for size in _ALIGNMENTS)
        is_owned = named.intersection(gap) or any(gap.start in v.addresses for v in variables)
        if gap and aligns and not is_owned:
            padding[before] = gap
    return Layout(variables, padding)
