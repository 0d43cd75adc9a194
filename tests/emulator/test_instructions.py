"""Random instructions give the same registers, modes and memory here as on Unicorn's PXA270."""

import os
import random
import re

import pytest
from unicorn import Uc, UcError, arm_const, unicorn_const

from desync_hil.emulator import Crash, Emulator
from desync_hil.emulator.cpu import SPSR, SRAM_BASE, State

CASES = int(os.environ.get("INSTRUCTION_CASES", 100))  # for each group
DATA, DATA_SIZE = SRAM_BASE, 0x4000
USER, FIQ, IRQ, SUPERVISOR, ABORT, UNDEFINED, SYSTEM = 0x10, 0x11, 0x12, 0x13, 0x17, 0x1B, 0x1F
WITH_SPSR = (FIQ, IRQ, SUPERVISOR, ABORT, UNDEFINED)
THUMB = 0x20
REGISTERS = [getattr(arm_const, f"UC_ARM_REG_R{number}") for number in range(15)]
EDGES = (0, 1, 2, 31, 32, 33, 64, 255, 256, 0x7FFF, 0x8000, 2**31 - 1, 2**31, 2**32 - 1)

# The bits after the condition. A dot is random, R is four bits of a register that is not the PC
# and differs from the other Rs, and m is a mode. What ARM calls unpredictable is left out.
ARM = {
    "logic and sums": ["0000 .... ....R .......0 ....", "0001 1.0. ....R .......0 ...."],
    "shifts by a register": ["0000 .... RRR 0..1 R", "0001 1.0. RRR 0..1 R"],
    "immediates": ["0010 .... ....R ............", "0011 1.0. ....R ............"],
    "shifted moves": ["0001 1.1. 0000 R .......0 ...."],
    "moves": ["0001 1.1. 0000 R R 0..1 R", "0011 1.1. 0000 R ............"],
    "comparisons": ["0001 0..1 ....0000 .......0 ....", "0011 0..1 ....0000 ............"],
    "computed jumps": ["0000 1000 R 1111 00010000 R", "0001 1010 0000 1111 00000000 R"],
    "products": ["0000 000. R0000R 1001 R", "0000 001. RRR 1001 R", "0000 1... RRR 1001 R"],
    "half products": ["0001 0.00 RRR 1..0 R", "0001 0010 RRR 1.00 R"],
    "plain half products": ["0001 0110 R0000R 1..0 R", "0001 0010 R0000R 1.10 R"],
    "saturation": ["0001 0..0 RR 0000 0101 R"],
    "leading zeros": ["0001 0110 1111 R 1111 0001 R"],
    "words and bytes": ["010. .... RR 00..........", "011. .... RR 000..0.0 R"],
    "offsets by rotation": ["011. .... RR .....110 R"],
    "literals": ["0101 ..01 1111 R 00.......... "],
    "loads of the PC": ["0101 .0.1 R 1111 0000......00"],
    "half-words": ["0001 .1.. RR .... 1011 ....", "0000 .00. RR 0000 1011 R"],
    "signed loads": ["0001 .1.1 RR .... 11.1 ....", "0000 .001 RR 0000 11.1 R"],
    "pairs": ["0001 .1.0 1.0. 0..0 .... 11.1 .000", "0000 .000 10.. 0..0 0000 11.1 110."],
    "swaps": ["0001 0.00 RR 0000 1001 R"],
    "blocks": ["100. .00. R ...............1", "100. .01. 1101 ..0............1"],
    "blocks of user mode": ["100. .10. R 0..............1"],
    "branches": ["101. ........................", "0001 0010 111111111111 00.1 R"],
    "reading status": ["0001 0.00 1111 R 000000000000"],
    "writing flags": ["0001 0.10 1000 1111 00000000 R", "0011 0.10 1000 1111 ............"],
    "changing mode": ["0011 0.10 0001 1111 0000 ..0m"],
    "returns from exceptions": ["0010 0101 R 1111 000000000.00", "100. .1.1 1101 1.0............."],
}
UNCONDITIONAL = ["1111 101. ........................", "1111 0101 .101 R 1111 ............"]
NEEDS_SPSR = ("blocks of user mode", "reading status", "writing flags", "changing mode", "returns")
THUMB_FORMS = {
    "shifts and sums": ["000............."],
    "immediates": ["001............."],
    "low registers": ["010000.........."],
    "high registers": [
        "0100010.1.......",
        "0100010..1......",
        "010001101.......",
        "01000110.1......",
    ],
    "exchanges": ["010001110R000", "010001111R000"],
    "literals and addresses": ["01001...........", "1010............", "10110000........"],
    "transfers": ["0101............", "011.............", "100............."],
    "stacks": ["1011.10........1"],
    "blocks": ["1100.011....0..1", "11001..........1"],
    "branches": ["11010...........", "110110..........", "1101110.........", "11100..........."],
    "calls": ["11111........... 11110...........", "11101..........0 11110..........."],
}


def fill(rng, pattern):
    registers = iter(rng.sample(range(15), 4))
    fields = {
        ".": lambda: rng.choice("01"),
        "R": lambda: f"{next(registers):04b}",
        "m": lambda: f"{rng.choice((USER, SYSTEM, *WITH_SPSR)):05b}",
        " ": str,
    }
    text = re.sub("[.Rm ]", lambda field: fields[field[0]](), pattern)
    assert len(text) in (16, 32), pattern
    return int(text, 2)


class Pair:
    """The two processors, with the same memory."""

    def __init__(self, rng):
        self.rng, self.emulator = rng, Emulator([0], seed=0)
        self.cpu = self.emulator.boards[0].cpu
        self.emulator.boards[0].set_power(True)
        self.cpu.on_stop = lambda stop: self.cpu.stop(State.HALTED)
        self.cpu.stop(State.HALTED)
        model = arm_const.UC_CPU_ARM_PXA270
        self.oracle = Uc(unicorn_const.UC_ARCH_ARM, unicorn_const.UC_MODE_ARM, model)
        self.oracle.ctl_set_tcg_buffer_size(4 << 20)
        self.oracle.mem_map(DATA, DATA_SIZE)
        self.oracle.mem_write(DATA, self.memory())
        accesses = unicorn_const.UC_HOOK_MEM_READ | unicorn_const.UC_HOOK_MEM_WRITE
        self.oracle.hook_add(accesses, lambda uc, kind, *access: self.accesses.append(access[:2]))
        self.accesses = []

    def memory(self, start=DATA, size=DATA_SIZE):
        words = (self.cpu.read(at) for at in range(start, start + size, 4))
        return b"".join(word.to_bytes(4, "little") for word in words)

    def value(self, pointers):
        rng = self.rng
        if rng.random() < pointers:
            return DATA + 8 * rng.randrange(0x100, DATA_SIZE // 8 - 0x100)
        return rng.choice((rng.choice(EDGES), rng.getrandbits(32), 8 * rng.randrange(16)))

    def status(self, modes):
        return self.rng.getrandbits(5) << 27 | self.rng.getrandbits(2) << 6 | self.rng.choice(modes)

    def registers(self):
        """Both sides' values of every mode's registers."""
        cpsr, ours, theirs = self.oracle.reg_read(arm_const.UC_ARM_REG_CPSR), {}, {}
        for mode, number, name in self.banks():
            ours[mode, number] = self.cpu.register(mode, number)
            theirs[mode, number] = self.oracle.reg_read(name)
        return (self.cpu.cpsr, ours), (cpsr, theirs)

    def banks(self):
        for mode in (SYSTEM, *WITH_SPSR):
            self.oracle.reg_write(arm_const.UC_ARM_REG_CPSR, mode)
            for number in range({SYSTEM: 0, FIQ: 8}.get(mode, 13), 15):
                yield mode, number, REGISTERS[number]
            if mode != SYSTEM:
                yield mode, SPSR, arm_const.UC_ARM_REG_SPSR

    def compare(self, word, cpsr, pointers):
        """False if the instruction left the memory or was misaligned, which Unicorn gets wrong."""
        cpu, oracle, rng = self.cpu, self.oracle, self.rng
        for mode, number, name in self.banks():
            value = self.value(pointers)
            if number == SPSR:
                value = self.status((USER, *WITH_SPSR)) | rng.choice((0, THUMB))
            cpu.set_register(mode, number, value)
            oracle.reg_write(name, value)
        pc = DATA + 0x2100 + (rng.randrange(0, 16, 2) if cpsr & THUMB else 0)
        for at, half in ((pc, word & 0xFFFF), (pc + 2, word >> 16)):
            cpu.write(at, 2, half)
            oracle.mem_write(at, half.to_bytes(2, "little"))
        oracle.ctl_remove_cache(DATA, DATA + DATA_SIZE)
        oracle.reg_write(arm_const.UC_ARM_REG_CPSR, cpsr)
        self.accesses.clear()
        try:
            oracle.emu_start(pc | bool(cpsr & THUMB), 0xFFFFFFFF, count=1)
            problem = ""
        except UcError as error:
            problem = str(error)
        after = oracle.reg_read(arm_const.UC_ARM_REG_PC)
        assert "INSN_INVALID" not in problem or after != pc, f"{word:#010x}"
        usable = not problem or "FETCH" in problem
        in_thumb = oracle.reg_read(arm_const.UC_ARM_REG_CPSR) & THUMB
        usable &= not any(at % min(size, 4) for at, size in self.accesses)
        if not usable or after in (pc, pc + 2 * (word > 0xFFFF)) or after % (2 if in_thumb else 4):
            for at in {(at + n) & ~3 for at, size in self.accesses for n in (0, size - 1)}:
                if 0 <= at - DATA < DATA_SIZE:
                    oracle.mem_write(at, self.memory(at, 4))
            return False
        cpu.resume(cpsr, pc, {after})
        self.emulator.run(self.emulator.now + 1e-3)
        case = f"{word:#010x} with CPSR {cpsr:#010x}"
        assert (cpu.state, cpu.pc) == (State.HALTED, after), case
        ours, theirs = self.registers()
        assert ours == theirs, case
        return True


def check(request, patterns, modes, thumb=0, condition=""):
    rng = random.Random(request.node.name)
    pair, cases, compared = Pair(rng), CASES, 0
    for _ in range(30 * cases):
        prefix = rng.choice(("1110", f"{rng.randrange(15):04b}")) if condition else ""
        word = fill(rng, prefix + rng.choice(patterns))
        compared += pair.compare(word, pair.status(modes) | thumb, rng.choice((0, 0.6, 0.9)))
        if compared == cases:
            break
    assert compared == cases
    assert pair.memory() == pair.oracle.mem_read(DATA, DATA_SIZE)


@pytest.mark.parametrize("group", ARM)
def test_arm(request, group):
    modes = WITH_SPSR if group.startswith(NEEDS_SPSR) else (USER, SYSTEM, *WITH_SPSR)
    check(request, ARM[group], modes, condition=True)


def test_arm_without_conditions(request):
    check(request, UNCONDITIONAL, WITH_SPSR)


def test_user_mode_cannot_leave_itself(request):
    check(request, ["0011 0010 .001 1111 0000 ..0m"], [USER], condition=True)


@pytest.mark.parametrize("group", THUMB_FORMS)
def test_thumb(request, group):
    check(request, THUMB_FORMS[group], (USER, FIQ, SUPERVISOR), THUMB)


@pytest.mark.parametrize(
    ("word", "thumb"),
    [
        (0xE6BF0F31, 0),  # REV
        (0xE1910F9F, 0),  # LDREX
        (0xE0410392, 0),  # UMAAL
        (0xE3000001, 0),  # MOVW
        (0xF10C0080, 0),  # CPSID
        (0xEE300A00, 0),  # VADD
        (0xB2C0, THUMB),  # UXTB
        (0xB100, THUMB),  # CBZ
        (0xDE00, THUMB),
    ],
)
def test_instructions_of_later_processors_are_undefined(word, thumb):
    pair = Pair(random.Random(0))
    pair.cpu.write(DATA, 4, word)
    pair.cpu.resume(SUPERVISOR | thumb, DATA)
    with pytest.raises(Crash, match=f"PC {DATA:#x}: undefined .*instruction {word:#x}"):
        pair.emulator.run(1e-3)
