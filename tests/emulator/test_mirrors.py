"""What Python declares a second time for ctypes agrees with the library's headers."""

import ctypes
import re
import subprocess
import sys

import pytest

from checkout import ROOT
from desync_hil.emulator import board, cpu, flash, inspection, native
from desync_hil.emulator.gdb import debugger
from desync_hil.imote2 import Defect

CORE = ROOT / "harness" / "desync_hil" / "emulator" / "core"
STRUCTURES = {
    "run_result": native.RunResult,
    "stretch": inspection.RawStretch,
    "finding": inspection.RawFinding,
    "inspection": inspection.RawInspection,
    "point": debugger.RawPoint,
    "debugger": debugger.RawDebugger,
}
ENUMS = Defect, native.Outcome, inspection.FindingKind, cpu.Query, cpu.State, board.Mark
PREFIXED_ENUMS = {"HOST_EVENT": native.HostEvent, "POINT": debugger.Use, "REASON": debugger.Reason}


def claims():
    for name, mirror in STRUCTURES.items():
        yield f"sizeof(struct {name}) == {ctypes.sizeof(mirror)}"
        for field, kind in mirror._fields_:
            yield f"offsetof(struct {name}, {field}) == {getattr(mirror, field).offset}"
            yield f"sizeof(((struct {name} *)0)->{field}) == {ctypes.sizeof(kind)}"
    for mirror in ENUMS:
        yield from (f"{each.name} == {each.value}" for each in mirror)
    for prefix, mirror in PREFIXED_ENUMS.items():
        yield from (f"{prefix}_{each.name} == {each.value}" for each in mirror)
    yield f"SECOND == {native.SECOND} && NEVER == {native.NEVER}"
    yield f"SRAM_BASE == {cpu.SRAM_BASE} && SRAM_SIZE == {cpu.SRAM_SIZE}"
    yield f"FLASH_SIZE == {flash.SIZE}"
    exported = re.findall(r"EXPORT ([^(]*?)(\w+)\(([^)]*)\)", (CORE / "emulator.h").read_text())
    assert {name for _, name, _ in exported} == set(native._FUNCTIONS)
    for result, name, parameters in exported:
        for declared, kind in zip(
            [result, *parameters.split(",")], native._FUNCTIONS[name], strict=True
        ):
            yield same_type(declared.strip(), kind)


def same_type(declared, kind):
    if declared == "void" or kind is None:
        return str(int(declared == "void" and kind is None))
    bare = "void *" if "*" in declared else re.match(r"(enum )?\w+", declared)[0]
    is_double = int(kind is ctypes.c_double)
    return f"sizeof({bare}) == {ctypes.sizeof(kind)} && {int(bare == 'double')} == {is_double}"


def compiler_errors(claims, folder):
    lines = ['#include "emulator.h"', *(f'_Static_assert({each}, "");' for each in claims)]
    (source := folder / "mirrors.c").write_text("\n".join(lines))
    command = [sys.executable, "-m", "ziglang", "cc", "-c", f"-I{CORE}", source]
    done = subprocess.run([*command, "-o", folder / "mirrors.o"], capture_output=True, text=True)
    return done.stderr if done.returncode else ""


def test_every_size_offset_and_constant_is_the_compilers(tmp_path):
    assert compiler_errors(claims(), tmp_path) == ""


@pytest.mark.parametrize("wrong", ["offsetof(struct finding, pc) == 0", "RACE == 2"])
def test_a_mirror_that_had_drifted_would_be_found(wrong, tmp_path):
    assert "static assertion failed" in compiler_errors([wrong], tmp_path)
