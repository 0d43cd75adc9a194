/* Finds updates that an interrupt handler makes to a variable and the interrupted code undoes. */
#pragma once

#include "base.h"

/* What the map of SRAM in struct board says of each byte. The emulator itself adds SHARED. */
enum { GUARDED = 1, VARIABLE = 2, SHARED = 4 /* a handler has changed it */ };

struct races {
    u32 address, pc;  /* the interruptible code's latest load from a shared variable */
    u32 handler_pc;   /* where a handler has changed it since, or 0 */
    u32 suspects[4];  /* loads that a store to the same place has followed */
    unsigned suspected;
};

void races_load(struct board *, u32 address);
void races_store(struct board *, u32 address, unsigned size, u32 value);
