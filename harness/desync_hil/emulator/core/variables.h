/* Watching a program's variables for overruns and races. */
#pragma once

#include "base.h"

/* What the map of SRAM in struct board says of each byte. The emulator adds the last one. */
enum {
    GUARDED = 1, /* padding */
    SMALL = 2,   /* of a variable that is too small to be a thread's stack */
    FIRST = 4,   /* of any variable */
    SHARED = 8,  /* a handler has changed it */
};
#define IN_ANY_BYTE(mark) ((mark) * 0x01010101u)

/* The latest store by one instruction, and how it followed on the one before. */
struct sweep {
    u32 pc, address, stride, rounds;
    ps at, pace;
};

struct races {
    u32 address, pc;  /* the latest load from a shared variable outside a handler */
    u32 handler_pc;   /* where a handler has changed it since, or 0 */
    u32 suspects[4];  /* loads that a store to the same place has followed */
    unsigned suspected;
};

void overruns_store(struct board *, u32 address, unsigned size);
void races_load(struct board *, u32 address);
void races_store(struct board *, u32 address, unsigned size, u32 value);
void races_match(struct board *, ps due);
