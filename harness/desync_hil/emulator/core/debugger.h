/* A debugger that the program cannot notice, unlike the chip's own debug unit. */
#pragma once

#include "cpu.h"

enum { POINT_RUNS = 1, POINT_WRITES = 2, POINT_READS = 4 };

/* A breakpoint or a watchpoint; or what one instruction does to memory. */
struct point {
    u32 uses, address, size;
};

enum reason {
    REASON_RESET, /* the first three are seen before an instruction, and the others after it */
    REASON_BREAKPOINT,
    REASON_WATCHPOINT,
    REASON_STEP,
    REASON_OVERRUN,
    REASON_STACK_OVERRUN,
    REASON_RACE,
};

/* debugger.py mirrors this, owns it and sets the fields down to the blank line. */
struct debugger {
    const struct point *points;
    u32 point_count;
    u32 step_pc, step_sp; /* a step ends when this instruction has run with this stack */
    bool is_stepping, stops_at_reset;
    bool has_seen_stack_overrun;

    enum reason reason;
    u32 uses, address;    /* of the watchpoint that was hit; or the address that was overrun */
    u32 registers[PC + 2]; /* before the latest instruction: r0 to r15, and the CPSR */
};

/* Runs the next instruction with `step`, unless it has to stop first. True if it has stopped. */
__attribute__((cold, noinline)) bool debugger_step(struct board *, void (*step)(struct board *));

/* arm.c: the memory that an ARM instruction would read or write if it ran now */
struct point arm_access(const struct cpu *, u32 word);
