"""Assembles a few lines into an image that sets up its stacks and the timer's clock first."""

import hashlib
import os
import subprocess
import sys

from bare_rack import BareRack
from desync_hil.building import CHECKOUT
from desync_hil.rack.image import load_image

# A program may define `irq`, `fiq` and `swi`. The macros use r12 and r11.
_START = r"""
    .equ OSMR0, 0x40A00000; .equ OSMR3, 0x40A0000C; .equ OSCR, 0x40A00010; .equ OSSR, 0x40A00014
    .equ OWER, 0x40A00018; .equ OIER, 0x40A0001C; .equ ICMR, 0x40D00004; .equ ICLR, 0x40D00008
    .equ CCCR, 0x41300000; .equ CKEN, 0x41300004; .equ SRAM, 0x5C000000
    .macro poke address, value; ldr r12, =\address; ldr r11, =\value; str r11, [r12]; .endm
    .macro peek register, address; ldr r12, =\address; ldr \register, [r12]; .endm
    .macro clock cccr, clkcfg; poke CCCR, \cccr; mov r11, #\clkcfg; mcr p14, 0, r11, c6, c0; .endm
    .macro cache; ldr r11, =0x1078; mcr p15, 0, r11, c1, c0; .endm
    .macro alarm ticks; poke OSMR0, \ticks; poke OSCR, 0; poke OIER, 1; poke ICMR, 1 << 26; .endm
    .macro unmask; msr cpsr_c, #0x13; .endm
    .macro rest; 99: mov r11, #1; mcr p14, 0, r11, c7, c0; b 99b; .endm
    .weak irq, fiq, swi
    .global _start
_start:
    b reset; b .; b swi; b .; b .; b .; b irq; b fiq
reset:
    msr cpsr_c, #0xD2; ldr sp, =SRAM + 0x40000
    msr cpsr_c, #0xD3; ldr sp, =SRAM + 0x3F000
    poke CKEN, 0x00500220
"""


def assemble(text):
    folder = CHECKOUT / "build" / "programs"
    image = folder / f"{hashlib.sha256((_START + text).encode()).hexdigest()[:16]}.elf"
    if not image.exists():
        folder.mkdir(parents=True, exist_ok=True)
        stem = f"{image.stem}-{os.getpid()}"
        (folder / f"{stem}.s").write_text(_START + text + "\n")
        (folder / f"{stem}.ld").write_text("SECTIONS { .text 0 : { *(.text) } }")
        command = [sys.executable, "-m", "ziglang", "cc", "-target", "arm-freestanding-eabi"]
        command += ["-mcpu=xscale", "-nostdlib", f"-Wl,-T,{stem}.ld", f"{stem}.s", "-o", stem]
        subprocess.run(command, cwd=folder, check=True)
        (folder / stem).replace(image)
    return load_image(image)


def start(text, **flaws):
    """A rack of one board with an exact crystal, which has yet to run."""
    return BareRack([assemble(text).data], crystal_ppm=0, **flaws)


def registers(rack, mode=0x13):
    return [rack.emulator.boards[0].cpu.register(mode, number) for number in range(15)]
