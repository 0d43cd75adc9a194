/* Thumb. Nearly every instruction is short for an ARM one, and is run as that. */
#include "board.h"

enum { DONE = 0, TIMES_4 = 0xF00 /* the rotation of an immediate operand */ };

static u32 arm(u32 pattern, u32 base, u32 target, u32 operand)
{
    return pattern | base << 16 | target << 12 | operand;
}

static u32 undefined(struct board *board, u32 half)
{
    board_crash(board, "undefined Thumb instruction 0x%04x", half);
    return DONE;
}

static u32 on_low_registers(u32 operation, u32 target, u32 source)
{
    switch (operation) {
    case 2: return arm(0xE1B00010, 0, target, source << 8 | target); /* LSL */
    case 3: return arm(0xE1B00030, 0, target, source << 8 | target); /* LSR */
    case 4: return arm(0xE1B00050, 0, target, source << 8 | target); /* ASR */
    case 7: return arm(0xE1B00070, 0, target, source << 8 | target); /* ROR */
    case 9: return arm(0xE2700000, source, target, 0);               /* NEG */
    case 13: return arm(0xE0100090, target, 0, target << 8 | source); /* MUL */
    default: return arm(0xE0100000 | operation << 21, target, target, source); /* ARM's numbers */
    }
}

static u32 on_any_registers(u32 half)
{
    u32 target = bits(half, 7, 7) << 3 | (half & 7), source = bits(half, 6, 3);
    switch (bits(half, 9, 8)) {
    case 0: return arm(0xE0800000, target, target, source);    /* ADD */
    case 1: return arm(0xE1500000, target, 0, source);         /* CMP */
    case 2: return arm(0xE1A00000, 0, target, source);         /* MOV */
    default: return 0xE12FFF10 | bits(half, 7, 7) << 5 | source; /* BX and BLX */
    }
}

static u32 miscellaneous(struct board *board, u32 half)
{
    u32 byte = half & 0xFF, extra = bits(half, 8, 8);
    switch (bits(half, 11, 8)) {
    case 0: return arm(half & BIT(7) ? 0xE2400000 : 0xE2800000, SP, SP, TIMES_4 | (half & 0x7F));
    case 4: case 5: return 0xE92D0000 | extra << LR | byte;   /* PUSH */
    case 12: case 13: return 0xE8BD0000 | extra << PC | byte; /* POP */
    case 14: return 0xE1200070;                               /* BKPT */
    default: return undefined(board, half);
    }
}

/* The ARM instruction to run, or 0 if all has been done here. */
u32 thumb_expand(struct board *board, u32 half)
{
    /* STR, STRH, STRB, LDRSB, LDR, LDRH, LDRB and LDRSH */
    static const u32 by_register[] = {
        0xE7800000, 0xE18000B0, 0xE7C00000, 0xE19000D0,
        0xE7900000, 0xE19000B0, 0xE7D00000, 0xE19000F0,
    };
    /* ADD and SUB, of a register and then of a number */
    static const u32 sums[] = {0xE0900000, 0xE0500000, 0xE2900000, 0xE2500000};
    /* MOV, CMP, ADD and SUB */
    static const u32 with_byte[] = {0xE3B00000, 0xE3500000, 0xE2900000, 0xE2500000};

    struct cpu *cpu = &board->cpu;
    u32 first = half & 7, second = bits(half, 5, 3), third = bits(half, 8, 6);
    u32 upper = bits(half, 10, 8);
    u32 five = bits(half, 10, 6), byte = half & 0xFF, loads = bits(half, 11, 11) << 20;
    u32 group = half >> 11;
    switch (group) {
    case 0: case 1: case 2: return arm(0xE1B00000, 0, first, five << 7 | group << 5 | second);
    case 3: return arm(sums[bits(half, 10, 9)], second, first, third);
    case 4: case 5: case 6: case 7: return arm(with_byte[group - 4], upper, upper, byte);
    case 8:
        return half & BIT(10) ? on_any_registers(half)
                              : on_low_registers(bits(half, 9, 6), first, second);
    case 9: /* LDR of a literal */
        cpu->r[PC] &= ~3u;
        return arm(0xE5900000, PC, upper, byte << 2);
    case 10: case 11: return arm(by_register[bits(half, 11, 9)], second, first, third);
    case 12: case 13: return arm(0xE5800000 | loads, second, first, five << 2); /* words */
    case 14: case 15: return arm(0xE5C00000 | loads, second, first, five);      /* bytes */
    case 16: case 17:
        return arm(0xE1C000B0 | loads, second, first, five >> 3 << 8 | (five & 7) << 1);
    case 18: case 19: return arm(0xE5800000 | loads, SP, upper, byte << 2);
    case 20: case 21: /* ADD to the PC or the SP */
        cpu->r[PC] &= ~3u;
        return arm(0xE2800000, group == 20 ? PC : SP, upper, TIMES_4 | byte);
    case 22: case 23: return miscellaneous(board, half);
    case 24: case 25: return arm(0xE8A00000 | loads, upper, 0, byte); /* STMIA and LDMIA */
    case 26: case 27: /* a conditional branch */
        if (bits(half, 11, 8) >= 14)
            return half & BIT(8) ? 0xEF000000 | byte : undefined(board, half);
        if (cpu_passes(cpu, bits(half, 11, 8)))
            cpu->next = cpu->r[PC] + (sign_extend(byte, 8) << 1);
        return DONE;
    case 28: /* B */
        cpu->next = cpu->r[PC] + (sign_extend(half, 11) << 1);
        return DONE;
    case 30: /* the first half of BL or BLX */
        cpu->r[LR] = cpu->r[PC] + (sign_extend(half, 11) << 12);
        return DONE;
    default: { /* and the second */
        u32 target = cpu->r[LR] + (bits(half, 10, 0) << 1);
        cpu->r[LR] = cpu->next | 1;
        cpu_exchange(cpu, group == 31 ? target | 1 : target & ~3u);
        return DONE;
    }
    }
}
