/* The XScale core: ARMv5TE with Thumb, its coprocessors and its instruction cache. */
#pragma once

#include "base.h"

enum { SP = 13, LR = 14, PC = 15 };
enum { FLAG_V = 1, FLAG_C = 2, FLAG_Z = 4, FLAG_N = 8 };
enum { MODE = 0x1F, THUMB = 0x20, FIQ_MASKED = 0x40, IRQ_MASKED = 0x80, SATURATED = 1 << 27 };
enum { MODE_USER = 0x10, MODE_FIQ, MODE_IRQ, MODE_SUPERVISOR };
enum { MODE_ABORT = 0x17, MODE_UNDEFINED = 0x1B, MODE_SYSTEM = 0x1F };
enum bank { BANK_USER, BANK_FIQ, BANK_IRQ, BANK_SUPERVISOR, BANK_ABORT, BANK_UNDEFINED, BANKS };
enum { CHECKS_ALIGNMENT = 1 << 1, CACHES_CODE = 1 << 12 }; /* in CP15's control register */
enum { LINE = 32, CACHE_LINES = 1024 };

enum cpu_state {
    RUNNING,
    IDLE,
    STOPPED, /* by a fault, a reset line or the lack of power */
    HALTED,  /* by the debug unit */
    WAITING, /* in a loop whose rounds are skipped */
};

struct cpu {
    u32 r[16];   /* r[PC] is what the present instruction reads */
    u32 pc;      /* the present instruction */
    u32 next;    /* the one to run after it */
    u32 flags;   /* bits 31:28 of the CPSR */
    u32 control; /* the rest of the CPSR */
    enum cpu_state state;
    enum bank bank;
    u32 banked[BANKS][7]; /* r8 to r14 of the other modes; only FIQ has its own r8 to r12 */
    u32 spsr[BANKS];
    u32 cp14[16], cp15[16];

    bool debugged; /* a BKPT then goes to the debug unit */
    unsigned breakpoint_count;
    u32 breakpoints[2];

    u32 cached[CACHE_LINES]; /* the address that each line holds; odd if none */
    u8 cache[CACHE_LINES * LINE];
};

INLINE u32 cpu_cpsr(const struct cpu *cpu)
{
    return cpu->flags << 28 | cpu->control;
}

/* Jump, to Thumb code if the address is odd. */
INLINE void cpu_exchange(struct cpu *cpu, u32 address)
{
    cpu->control = (cpu->control & ~(u32)THUMB) | (address & 1 ? THUMB : 0);
    cpu->next = address & (address & 1 ? ~1u : ~3u);
}

/* Whether the flags meet a condition code. Each mask has a bit for every value of NZCV. */
INLINE bool cpu_passes(const struct cpu *cpu, u32 condition)
{
    static const u16 passing[16] = {
        0xF0F0, 0x0F0F, 0xCCCC, 0x3333, 0xFF00, 0x00FF, 0xAAAA, 0x5555,
        0x0C0C, 0xF3F3, 0xAA55, 0x55AA, 0x0A05, 0xF5FA, 0xFFFF, 0x0000,
    };
    return passing[condition] >> cpu->flags & 1;
}

/* cpu.c */
void cpu_reset(struct board *);
void cpu_clear_cache(struct cpu *);
void cpu_set_cpsr(struct board *, u32 value);
void cpu_return_from_exception(struct board *, u32 address);
void cpu_take_interrupt(struct board *);
void cpu_software_interrupt(struct board *);
void cpu_undefined(struct board *, u32 word);
u32 *cpu_register_of(struct cpu *, enum bank, unsigned number);
enum bank cpu_bank_of(u32 mode); /* BANKS if there is no such mode */

/* arm.c */
void cpu_run(struct board *); /* until the board's horizon */
void cpu_step(struct board *);

/* arm_special.c */
void arm_multiply(struct board *, u32 word);
void arm_miscellaneous(struct board *, u32 word);
void arm_write_status(struct board *, u32 word, u32 value);
void arm_unconditional(struct board *, u32 word);

/* thumb.c */
u32 thumb_expand(struct board *, u32 half);

/* coprocessors.c */
void coprocessor_instruction(struct board *, u32 word);
